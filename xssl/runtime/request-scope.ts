// On workerd, sockets, timers and unsettled promises belong to the request that made them, and die with it.
import { type Awaitable, deferred } from './async.ts'

/** Whether this is such a runtime. Only workerd has this global. */
export function scopesToRequests(): boolean {
  return 'WebSocketPair' in globalThis
}

export type Mailbox = (task: () => void) => void

function runAtOnce(task: () => void): void {
  task()
}

/**
 * Gives a function through which any request can run tasks in the current one, in order. It works because workerd
 * resumes a promise in the request that made it, whichever request resolves it.
 */
export function requestMailbox(): Mailbox {
  return scopesToRequests() ? promiseMailbox() : runAtOnce
}

/** Whoever calls the result, `work` runs in the current async context, and finds its `AsyncLocalStorage` values. */
export function boundToContext<Input, Output>(
  work: (input: Input) => Awaitable<Output>,
): (input: Input) => Promise<Output> {
  const post = promiseMailbox()
  const run = async (input: Input): Promise<Output> => work(input)
  return (input) => new Promise((resolve) => post(() => resolve(run(input))))
}

function promiseMailbox(): Mailbox {
  const tasks: (() => void)[] = []
  let bell = deferred()
  function answer(): void {
    bell = deferred()
    void bell.promise.then(answer)
    for (const task of tasks.splice(0)) task()
  }
  void bell.promise.then(answer)
  return (task) => {
    tasks.push(task)
    bell.resolve()
  }
}

// What every command that keeps running has in common: no log and no SIGHUP stops it, and SIGTERM always does.
import { format } from 'node:util'
import { deferred } from '../runtime/async.ts'
import { type Cancel, later } from '../runtime/timers.ts'
import { LogWriter } from './log-writer.ts'
import { divertOutput, warn } from './output.ts'

/** What closing files and connections gets, beyond the grace for running requests. */
const CLOSING_TIME = 3000
/** What the last lines get to leave. */
const FLUSHING_TIME = 1000

/** Resolves at the next SIGINT or SIGTERM. Before the call, and for a second signal, they end the process at once. */
export type UntilStopped = () => Promise<void>

function detachLog(): LogWriter[] {
  const out = new LogWriter(1, {
    onLoss: (cause) => warn(`Standard output cannot be written (${cause}). Its lines are dropped until it can.`),
    onRecovery: (lost) => warn(`Standard output can be written again. Lines lost: ${lost}.`),
  })
  const error = new LogWriter(2, {
    onRecovery: (lost) => warn(`Standard error can be written again. Lines lost: ${lost}.`),
  })
  divertOutput((descriptor, text) => (descriptor === 1 ? out : error).write(text))
  // The library, and Node's own warnings, report through these.
  console.error = console.warn = (...values): void => error.write(`${format(...values)}\n`)
  return [out, error]
}

/** Runs a command until it is stopped. `grace` is how long its `work` may then wait for running requests. */
export async function runDaemon(work: (untilStopped: UntilStopped) => Promise<void>, grace: number = 0): Promise<void> {
  const writers = detachLog()
  // Supervisors and logrotate send it to have files read again, and those are followed anyway.
  process.on('SIGHUP', () => undefined)

  function exit(code?: number): void {
    if (writers.some(({ inCall }) => inCall)) process.kill(process.pid, 'SIGTERM')
    process.exit(code)
  }
  function giveUp(): void {
    warn('Stopping takes too long, so the process ends now.')
    later(FLUSHING_TIME, () => exit(1))
  }
  let cancelGivingUp: Cancel | undefined
  const stopped = deferred()
  function stop(): void {
    process.off('SIGINT', stop).off('SIGTERM', stop)
    cancelGivingUp = later(grace + CLOSING_TIME, giveUp)
    stopped.resolve()
  }

  try {
    await work(() => {
      process.on('SIGINT', stop).on('SIGTERM', stop)
      return stopped.promise
    })
  } finally {
    process.off('SIGINT', stop).off('SIGTERM', stop)
    cancelGivingUp?.()
    later(FLUSHING_TIME, exit)
  }
}

// A caller may send requests on one connection without reading their answers. Node then keeps each answer in memory,
// and gives it no socket, until those before it have left.
import { deferred } from '../../xssl/runtime/async.ts'

interface Emitter {
  once(event: string, listener: () => void): unknown
}

interface NodeEnv {
  /** Only a socket that a real server has accepted has `server`. */
  incoming?: { socket?: Emitter & { destroyed: boolean; server?: unknown } }
  outgoing?: Emitter & { socket: unknown }
}

/** One listener for each connection, since Node 20 never closes a waiting response whose caller has left. */
const waitingBySocket = /* @__PURE__ */ new WeakMap<Emitter, Set<() => void>>()

function waitingOn(socket: Emitter): Set<() => void> {
  const known = waitingBySocket.get(socket)
  if (known) return known
  const waiting = new Set<() => void>()
  waitingBySocket.set(socket, waiting)
  socket.once('close', () => {
    for (const resolve of waiting) resolve()
  })
  return waiting
}

/** For a response that waits behind others: resolves when it has its connection, or that is gone. */
export function turnOf(env: NodeEnv | undefined): Promise<void> | undefined {
  const socket = env?.incoming?.socket
  if (env?.outgoing?.socket !== null || !socket?.server || socket.destroyed) return undefined
  const { promise, resolve } = deferred()
  const waiting = waitingOn(socket).add(resolve)
  env.outgoing.once('socket', () => resolve())
  return promise.then(() => void waiting.delete(resolve))
}

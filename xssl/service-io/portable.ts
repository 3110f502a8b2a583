import { sendByFetch } from './fetch.ts'
import type { ServiceIo } from './types.ts'

export const io: ServiceIo = {
  send: (request) => sendByFetch(fetch, request),
  later(delay, run) {
    const timer = setTimeout(run, delay)
    return () => clearTimeout(timer)
  },
  hold: () => () => undefined,
  // Only workerd has this global.
  hasBackground: () => !('WebSocketPair' in globalThis),
  // A browser allows six connections to a host for all its tabs, so hidden ones poll.
  mayListen: () => typeof document === 'undefined' || !document.hidden,
}

import { sendByFetch } from './fetch.ts'
import type { ServiceIo } from './types.ts'

export const io: ServiceIo = {
  send: (request) => sendByFetch(fetch, request),
  // A browser allows six connections to a host for all its tabs, so hidden ones poll.
  mayListen: () => typeof document === 'undefined' || !document.hidden,
}

import { checkRange } from '../../crypto-core/arguments.ts'
import { asError } from '../../xssl/runtime/errors.ts'
import { decodeSession } from '../stores/stored-state.ts'
import type { SessionInfo } from './options.ts'
import { type Readiness, readinessOf } from './readiness.ts'
import { OUTAGES, type Server } from './server.ts'
import { closed, isPassing, type Port, type ServerSession } from './server-session.ts'

/**
 * The live sessions of a service: those over HTTP on all instances that share the store, and those on this
 * instance's own connections. Another endpoint's session is among them while a request of it passes through this one.
 *
 * @example
 * for (const { id, peer } of await tunnel.sessions.list()) {
 *   if (peer?.subject === 'alice') await tunnel.sessions.terminate(id)
 * }
 */
export interface Sessions {
  /** Rejects where a stored session cannot be judged, as while a provider fails, and does not leave it out. */
  list(): Promise<SessionInfo[]>
  /** Ends a session and its running streams. False if there was none. The client may shake hands again. */
  terminate(id: string): Promise<boolean>
}

/**
 * The store keeps a session whose peer was revoked, so that its next request learns why. It is not live. An outage is no
 * such verdict, and rejects: whoever lists sessions to terminate them must not take a part for the whole.
 */
async function ifLive(server: Server, stored: Uint8Array): Promise<ServerSession | undefined> {
  if (server.closing) return undefined
  const state = decodeSession(stored)
  const current = await server.current().catch((cause) => Promise.reject(asError(cause)))
  return server.revive(state, current).catch((cause) => {
    if (OUTAGES.includes(asError(cause).code)) throw cause
    return undefined
  })
}

function sessionsOf(server: Server): Sessions {
  return {
    async list() {
      await server.applyTrust()
      const listed = server.table.all().flatMap((session) => (session.carrier === 'http' ? [] : session.info()))
      for (const { id, state, lastUsedAt } of await server.withStore((store) => store.listSessions())) {
        const session = server.table.get(id) ?? (await ifLive(server, state))
        if (session) listed.push({ ...session.info(), lastUsedAt })
      }
      // A session that the store has voided lives on here until its requests finish.
      const known = new Set(listed.map(({ id }) => id))
      for (const session of server.table.all()) {
        if (session.exchanges.size > 0 && !known.has(session.id)) listed.push(session.info())
      }
      for (const [session, revalidation] of server.revalidations) {
        if (isPassing(session, revalidation) && !listed.some(({ id }) => id === session.id))
          listed.push({ ...session.info(), peer: revalidation.peer })
      }
      return listed
    },
    async terminate(id) {
      if (!/^[0-9a-f]{32}$/.test(id)) return false
      const local = server.table.get(id)
      const onConnection = local !== undefined && local.carrier !== 'http'
      const deleted = !onConnection && (await server.withStore((store) => store.deleteSession(id)))
      server.table.get(id)?.end(closed('it was terminated'))
      const revalidations = [...server.revalidations].filter(([session]) => session.id === id)
      for (const [, revalidation] of revalidations) revalidation.end(closed('it was terminated'))
      return deleted || local !== undefined || revalidations.length > 0
    },
  }
}

export interface ServerControls {
  readonly sessions: Sessions
  /**
   * Ready while a good client of its own authority would get in. That takes a certificate that stands, revocation
   * evidence, and providers and stores that work. It never rejects.
   *
   * @example
   * app.get('/health', async (c) => c.body(null, (await tunnel.readiness()).ready ? 200 : 503))
   */
  readiness(): Promise<Readiness>
  /** The bits of proof of work that a new client would be asked for now. */
  difficulty(): number
  /** Takes no more requests, waits up to `timeout` milliseconds (5,000) for running ones, and ends every session. */
  close(options?: { timeout?: number }): Promise<void>
}

/** Keyed by `sessions`, which stays the same object when the controls are copied. */
const servers = /* @__PURE__ */ new WeakMap<Sessions, Server>()

export function serverBehind(controls: ServerControls): Server | undefined {
  return servers.get(controls?.sessions)
}

/** Given a port, `close` and `readiness` are that port's, and the rest is still the endpoint's. */
export function controlsOf(server: Server, port?: Port): ServerControls {
  const sessions = sessionsOf(server)
  servers.set(sessions, server)
  return {
    sessions,
    readiness: () => readinessOf(server, port),
    difficulty: () => server.settings.difficulty.bits(),
    close: async ({ timeout = 5000 } = {}) => (port ?? server).close(checkRange('timeout', timeout, 0, 2 ** 31 - 1)),
  }
}

// The one rule behind `readiness()`, `/health`, the metrics and the live page.
import type { XttpsError } from '../../crypto-core/error.ts'
import { asError } from '../../xssl/runtime/errors.ts'
import type { SessionStore } from '../stores/store.ts'
import type { Server } from './server.ts'
import { type Port, shuttingDown } from './server-session.ts'

/** Whether a good client of an endpoint's own authority would get in now. */
export interface Readiness {
  readonly ready: boolean
  /** The last millisecond in which its whole chain is valid. Undefined while a provider fails. */
  readonly expiresAt: number | undefined
  /** Why it is not ready, or a warning while it still is. The message is for the operator, not the public. */
  readonly problem: XttpsError | undefined
}

const PROBE_ID = /* @__PURE__ */ '0'.repeat(32)

/** A store that is full or read-only still answers reads, so this writes too. It leaves nothing, and evicts nothing. */
async function probe(store: SessionStore, { limits }: Server['settings']): Promise<void> {
  await store.touch(PROBE_ID)
  await store.putPending(PROBE_ID, new Uint8Array(1), {
    lifetime: limits.handshakeTimeout,
    limit: 2 * limits.pendingHandshakes,
  })
  await store.takePending(PROBE_ID)
}

/** Takes the steps of a handshake that depend on no client. */
export async function readinessOf(server: Server, port?: Port): Promise<Readiness> {
  const { settings } = server
  let expiresAt: number | undefined
  try {
    if (port?.closing) throw shuttingDown()
    const identity = await server.recentIdentity()
    expiresAt = identity.ending.at
    // This fetches the lists of its own chain, where nothing follows the authority in the background.
    await identity.staples()
    const ending = identity.problem()
    if (ending && ending.code !== 'CERT_EXPIRING') throw ending
    const { refusal, warning } = await server.withTimeout('Saving revocations', identity.outlook(), 'STORE_UNAVAILABLE')
    if (refusal) throw refusal
    await server.access.refresh()
    await server.withStore((store) => probe(store, settings))
    if (ending) settings.warn(ending)
    if (warning) settings.warn(warning, `coming ${warning.code}`)
    return { ready: true, expiresAt, problem: ending ?? warning }
  } catch (cause) {
    const problem = asError(cause)
    if (!server.isDraining(port)) settings.warn(problem)
    return { ready: false, expiresAt, problem }
  }
}

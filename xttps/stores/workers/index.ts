import { checkRange } from '../../../crypto-core/arguments.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { type SharedStoreOptions, sharedStoreSettings } from '../sealed/options.ts'
import { SealedStore } from '../sealed/sealed-store.ts'
import type { SessionStore } from '../store.ts'
import { type ObjectNamespace, objectBackend } from './backend.ts'

export { XttpsSessions } from './session-object.ts'
export type { ObjectNamespace }

export interface DurableObjectStoreOptions extends SharedStoreOptions {
  /** How many objects the sessions spread over: 16 by default. A change makes clients shake hands again. */
  shards?: number
}

/**
 * A session store that all isolates of a Worker share. `namespace` is your binding of `XttpsSessions`.
 *
 * @example
 * import { env } from 'cloudflare:workers'
 * export { XttpsSessions } from 'xttps/workers'
 * app.use(xttps({ app, identity, trust, store: durableObjectStore(env.SESSIONS, { secret: env.STORE_SECRET }) }))
 */
export function durableObjectStore(namespace: ObjectNamespace, options: DurableObjectStoreOptions): SessionStore {
  const { keyring, prefix, timeout } = sharedStoreSettings('durableObjectStore', options, ['shards'])
  const shards = checkRange('shards', options.shards ?? 16, 1, 1024)
  if (typeof namespace?.idFromName !== 'function') {
    throw new XttpsError(
      'INVALID_ARGUMENT',
      'durableObjectStore takes a Durable Object binding of the class XttpsSessions. Check its name in your configuration.',
    )
  }
  return new SealedStore(objectBackend(namespace, { prefix, timeout, shards }), keyring)
}

import { XttpsError } from '../../../crypto-core/error.ts'
import { type SharedStoreOptions, sharedStoreSettings } from '../sealed/options.ts'
import { SealedStore } from '../sealed/sealed-store.ts'
import type { SessionStore } from '../store.ts'
import { redisBackend } from './backend.ts'
import { Connection } from './connection.ts'
import type { RedisClient } from './primary.ts'

export type { RedisClient, SharedStoreOptions }

export interface RedisStoreOptions extends SharedStoreOptions {
  /**
   * Your word that the database has neither replicas nor persistence, so that it can lose all of its data but never a
   * part. It is needed only where Redis tells no replication ID.
   */
  ephemeral?: boolean
}

export interface RedisStore extends SessionStore {
  /** Rejects if this Redis could never work, and not if it is only down. Unless you catch that, it ends the process. */
  readonly ready: Promise<void>
}

/**
 * A session store that the instances of a service share, on Redis, Redis Cluster or Sentinel. The client stays yours to
 * close.
 *
 * @example
 * const redis = await createClient({ url }).on('error', console.error).connect()
 * app.use(xttps({ app, identity, trust, store: redisStore(redis, { secret }) }))
 */
export function redisStore(client: RedisClient, options: RedisStoreOptions): RedisStore {
  const { keyring, prefix, timeout } = sharedStoreSettings('redisStore', options, ['ephemeral'])
  if (typeof client?.withCommandOptions !== 'function') {
    const hint = client instanceof Promise ? ' This is a promise: await it first.' : ''
    throw new XttpsError('INVALID_ARGUMENT', `redisStore takes a client of @redis/client, version 5 or later.${hint}`)
  }
  if (!client.isOpen) {
    throw new XttpsError('INVALID_ARGUMENT', 'redisStore takes a connected client. Call its connect() first.')
  }
  const backend = redisBackend(new Connection(client, timeout, options.ephemeral === true), prefix)
  return Object.assign(new SealedStore(backend, keyring), { ready: backend.ready })
}

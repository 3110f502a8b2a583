// `xttps serve --store`: the sessions that several gateways share in Redis.
import { once } from 'node:events'
import { XttpsError } from '../../../crypto-core/error.ts'
import { parseSecretFile } from '../../../xssl/files/read.ts'
import { decodeText } from '../../../xssl/json/text.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { within } from '../../../xssl/runtime/timers.ts'
import { refuseFlags } from '../../../xssl/terminal/flags.ts'
import { readPasswordFile } from '../../../xssl/terminal/password.ts'
import { usageError } from '../../../xssl/terminal/run.ts'
import { redisStore } from '../../stores/redis/index.ts'
import type { SessionStore } from '../../stores/store.ts'
import { errorFields, type Log } from '../gateway/events.ts'
import type { StoreFlags } from './flags.ts'

export interface SharedStore {
  readonly store: SessionStore
  close(): void
}

interface Account {
  /** Without credentials, so that it can be shown. */
  url: string
  username: string | undefined
  password: string | undefined
}

const MAX_SECRET_FILE_BYTES = 64 * 1024
/** How long the start waits for Redis. Without it the gateway starts all the same, and is not ready. */
const FIRST_CONNECTION = 2000
const RECONNECT_PAUSE = 500
/** A Redis that has moved may close no connection. One that answers no ping is given up, and the name looked up anew. */
const PING_INTERVAL = 1000
const MAX_SILENCE = 5000
const BAD_CREDENTIALS = /^(?:WRONGPASS|NOAUTH)\b/

/** No message quotes what was given, since it may hold a password. */
function accountOf(given: string, passwordFile: string | undefined): Account {
  const url = URL.canParse(given.trim()) ? new URL(given.trim()) : undefined
  const address = url && `${url.protocol}//${url.host}${url.pathname}`
  if (!url || !address || !/^rediss?:\/\/[^/]+(?:\/\d{0,5})?$/.test(address) || url.search || url.hash) {
    throw usageError('--store is redis://[USER@]HOST[:PORT][/DATABASE], or rediss:// for TLS.')
  }
  if (url.password && passwordFile) throw usageError('Give one password: in XTTPS_STORE or with --store-password-file.')
  if (url.username && !url.password && !passwordFile) {
    throw usageError('--store names a user. Give its password with --store-password-file.')
  }
  const password = passwordFile === undefined ? decoded(url.password) : readPasswordFile(passwordFile)
  return { url: address, username: decoded(url.username), password }
}

function decoded(part: string): string | undefined {
  try {
    return decodeURIComponent(part) || undefined
  } catch {
    throw usageError("In the store's URL, write a % in the user or the password as %25.")
  }
}

/** One on each line. The first seals, and any of them opens. */
function secretsIn(bytes: Uint8Array): string[] {
  const lines = decodeText(bytes).split(/[\r\n]/)
  return lines.filter((line) => line.trim() !== '')
}

export async function openStore(flags: StoreFlags, log: Log): Promise<SharedStore | undefined> {
  const { store: given, storeSecretFile, storePrefix: prefix, storeEphemeral: ephemeral } = flags
  if (given === undefined) {
    const others = ['storeSecretFile', 'storePasswordFile', 'storePrefix', 'storeEphemeral'] as const
    return void refuseFlags(flags, others, 'needs --store')
  }
  const account = accountOf(given, flags.storePasswordFile)
  if (storeSecretFile === undefined) {
    throw usageError('--store needs --store-secret-file. Make that file with: openssl rand -base64 32')
  }
  const secret = parseSecretFile(storeSecretFile, 'secret', secretsIn, MAX_SECRET_FILE_BYTES)
  const { createClient } = await import('@redis/client').catch((cause: unknown) => {
    const remedy = 'Run: npm install @redis/client (with -g, if xttps was installed so)'
    throw new XttpsError('UNSUPPORTED', `--store needs the package @redis/client. ${remedy}`, { cause })
  })

  const socket = { reconnectStrategy: RECONNECT_PAUSE, socketTimeout: MAX_SILENCE }
  const client = createClient({ ...account, socket, pingInterval: PING_INTERVAL })
  const close = (): void => void (client.isOpen && client.destroy())
  function failure({ message, name }: Error): XttpsError {
    // A server that does not know a command quotes its arguments.
    const cause = account.password ? message.replaceAll(account.password, '[password]') : message
    return new XttpsError('STORE_UNAVAILABLE', `Redis at ${account.url} failed: ${cause || name}`)
  }
  // Each attempt to connect fails anew, and an outage is logged once.
  let isDown = false
  client.on('ready', () => {
    if (isDown) log('recovered', { store: account.url })
    isDown = false
  })
  client.on('error', (error: Error) => {
    if (!isDown) log('error', errorFields(failure(error)))
    isDown = true
  })

  try {
    client.connect().catch(ignore)
    await within(FIRST_CONNECTION, 'Connecting', once(client, 'ready')).catch((error: Error) => {
      if (BAD_CREDENTIALS.test(error.message)) throw failure(error)
    })
    const store = redisStore(client, { secret, prefix, ephemeral })
    await store.ready
    return { store, close }
  } catch (error) {
    close()
    throw error
  }
}

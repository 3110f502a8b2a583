// Turns the shared options into those of a client or a server.
import { existsSync, fchmodSync, fstatSync, openSync, readSync, writeSync } from 'node:fs'
import { XttpsError } from '../../crypto-core/error.ts'
import type { Identity } from '../../xssl/certificate/identity.ts'
import { warn } from '../../xssl/cli/kit/output.ts'
import { withPassword } from '../../xssl/cli/kit/password.ts'
import { describeError, usageError } from '../../xssl/cli/kit/run.ts'
import { fileError, parseFile } from '../../xssl/files/read.ts'
import { watchIdentity, watchTrust } from '../../xssl/files/watch.ts'
import { MAX_LIST_BYTES } from '../../xssl/revocation/limits.ts'
import { readList } from '../../xssl/revocation/list.ts'
import type { ClientOptions } from '../client/options.ts'
import { parseTarget, type Target } from '../client/target.ts'
import type { KeyLog } from '../handshake/key-log.ts'
import type { EndpointOptions } from '../session/endpoint.ts'
import type { ClientFlags, EndpointFlags } from './options.ts'

const LOCAL_ROOT = 'xssl-ca/root.cert.json'
const KEY_LOG_START = 'XTTPS1_'

export interface Endpoint extends EndpointOptions {
  identity: (() => Identity | Promise<Identity>) | undefined
  path: string | undefined
}

/** As with curl, a URL without a scheme is `http://`. */
export function withScheme(url: string): string {
  return /^[a-z][a-z0-9+.-]*:\/\//i.test(url) ? url : `http://${url}`
}

export function readTarget(url: string): Target {
  return parseTarget(withScheme(url))
}

/** Appends only to a new file or an earlier key log, so that a slip cannot spoil or expose anything else. */
function openForKeys(path: string): number {
  const descriptor = openSync(path, 'a+', 0o600)
  if (!fstatSync(descriptor).isFile()) return descriptor
  const start = Buffer.alloc(KEY_LOG_START.length)
  if (readSync(descriptor, start, 0, start.length, 0) > 0 && start.toString() !== KEY_LOG_START) {
    throw new XttpsError('ALREADY_EXISTS', `${path} exists and is not a key log. Give --keylog another name.`)
  }
  fchmodSync(descriptor, 0o600)
  return descriptor
}

function openKeyLog(path: string): KeyLog {
  let descriptor: number
  try {
    descriptor = openForKeys(path)
  } catch (error) {
    throw fileError('write', path, error)
  }
  return (line) => {
    try {
      writeSync(descriptor, `${line}\n`)
    } catch (error) {
      warn(describeError(fileError('write', path, error)))
    }
  }
}

function readRevocationList(path: string): Promise<Uint8Array> {
  return parseFile(path, (bytes) => readList(bytes) && bytes, MAX_LIST_BYTES)
}

/** Identity and trust follow their files. `onError` hears of a changed file that does not load. */
export async function openEndpoint(
  flags: EndpointFlags,
  onError: (error: XttpsError) => void = (error) => warn(describeError(error)),
): Promise<Endpoint> {
  const { identity, trust, path, crl = [], softFail, keylog } = flags
  if (!trust) {
    // A directory that happens to lie here is named, and never trusted unasked.
    const example = existsSync(LOCAL_ROOT) ? `, as in --trust ${LOCAL_ROOT}` : ''
    throw usageError(`Say whom to trust with --trust FILE or XTTPS_TRUST${example}.`)
  }
  return {
    path,
    trust: await watchTrust(trust, { onError }),
    identity: identity
      ? await withPassword(flags, identity, (password) => watchIdentity(identity, { password, onError }))
      : undefined,
    revocation: { softFail, lists: await Promise.all(crl.map(readRevocationList)) },
    keyLog: keylog === undefined ? undefined : openKeyLog(keylog),
  }
}

export async function clientOptions(flags: ClientFlags, onError?: (error: XttpsError) => void): Promise<ClientOptions> {
  return { ...(await openEndpoint(flags, onError)), group: flags.group }
}

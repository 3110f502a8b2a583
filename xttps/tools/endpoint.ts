// Turns the shared options into those of a client or a server.

import { existsSync } from 'node:fs'
import type { XttpsError } from '../../crypto-core/error.ts'
import { type Identity, parseIdentity } from '../../xssl/certificate/identity.ts'
import { parseTrustFile } from '../../xssl/files/load.ts'
import { inFile } from '../../xssl/files/read.ts'
import { revocationStateFile } from '../../xssl/files/revocation-state.ts'
import { watchIdentity, watchTrust } from '../../xssl/files/watch.ts'
import { isFileContent } from '../../xssl/json/pasted.ts'
import { warn } from '../../xssl/terminal/output.ts'
import { withPassword } from '../../xssl/terminal/password.ts'
import { readListFiles } from '../../xssl/terminal/revocation-lists.ts'
import { describeError, usageError } from '../../xssl/terminal/run.ts'
import type { ClientOptions } from '../client/options.ts'
import type { EndpointOptions } from '../transport/endpoint.ts'
import { parseTarget, type Target } from '../transport/target.ts'
import { openKeyLog } from './key-log.ts'
import type { ClientFlags, EndpointFlags } from './options.ts'

const LOCAL_ROOT = 'xssl-ca/root.cert.json'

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

/** What to call the identity in a message: its file, or the variable that holds it. */
export function identityName(given: string): string {
  return isFileContent(given) ? 'XTTPS_IDENTITY' : given
}

function provideIdentity(
  given: string,
  flags: EndpointFlags,
  onError: (error: XttpsError) => void,
): Promise<Endpoint['identity']> {
  const name = identityName(given)
  return withPassword(flags, name, async (password) => {
    if (name === given) return watchIdentity(given, { password, onError })
    const identity = await inFile(name, () => parseIdentity(given, { password }))
    return () => identity
  })
}

/** Identity and trust follow their files. `onError` hears of a changed file that does not load. */
export async function openEndpoint(
  flags: EndpointFlags,
  onError: (error: XttpsError) => void = (error) => warn(describeError(error)),
  openTrust: (file: string) => Promise<Endpoint['trust']> = (file) => watchTrust(file, { onError }),
): Promise<Endpoint> {
  const { identity, trust, path, crl, softFail, revocationState, keylog } = flags
  if (!trust) {
    // A directory that happens to lie here is named, and never trusted unasked.
    const example = existsSync(LOCAL_ROOT) ? `, as in --trust ${LOCAL_ROOT}` : ''
    throw usageError(`Say whom to trust with --trust FILE or XTTPS_TRUST${example}.`)
  }
  return {
    path,
    trust: isFileContent(trust)
      ? inFile('XTTPS_TRUST', () => parseTrustFile(trust, 'XTTPS_TRUST'))
      : await openTrust(trust),
    identity: identity ? await provideIdentity(identity, flags, onError) : undefined,
    revocation: {
      softFail,
      lists: readListFiles(crl),
      state: revocationState === undefined ? undefined : revocationStateFile(revocationState),
    },
    keyLog: keylog === undefined ? undefined : openKeyLog(keylog),
  }
}

export async function clientOptions(flags: ClientFlags, onError?: (error: XttpsError) => void): Promise<ClientOptions> {
  return { ...(await openEndpoint(flags, onError)), group: flags.group }
}

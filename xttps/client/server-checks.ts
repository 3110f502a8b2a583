// What a client asks of a server beyond a valid chain, at a handshake and at a renewal.
import { XttpsError } from '../../crypto-core/error.ts'
import { quote } from '../../xssl/json/text.ts'
import { decide } from '../../xssl/runtime/callbacks.ts'
import type { Peer } from '../transport/endpoint.ts'
import type { Target } from '../transport/target.ts'
import type { ClientSettings } from './options.ts'

export function checkAccepted({ options: { acceptServer } }: ClientSettings, { origin }: Target, server: Peer): void {
  if (!acceptServer || decide('acceptServer', acceptServer, server)) return
  const message = `${origin} is served by ${quote(server.subject)}, who is not the peer that was expected.`
  throw new XttpsError('CERT_NAME_MISMATCH', message, { side: 'peer' })
}

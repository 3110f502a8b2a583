import { XttpsError } from '../../crypto-core/error.ts'
import { namesHost } from '../../xssl/certificate/names.ts'
import type { Certificate } from '../../xssl/certificate/types.ts'
import { printable } from '../../xssl/json/text.ts'
import { authorityOf, type Dialled } from '../protocol/wire/terms.ts'
import type { ServerSettings } from './options.ts'

/** The host goes into the URL that routes see, so it has one spelling: a URL's, without a trailing dot. */
function isCanonical({ host }: Dialled): boolean {
  const name = host.includes(':') ? `[${host}]` : host
  return (
    /^[a-z0-9._:-]+(?<!\.)$/.test(host) && URL.canParse(`https://${name}`) && new URL(`https://${name}`).host === name
  )
}

/** Refuses a handshake that a client meant for another service, and that something on the path brought here. */
export function checkDialled(dialled: Dialled, leaf: Certificate, { origins, anyHost }: ServerSettings): void {
  const shown = printable(authorityOf(dialled))
  if (!isCanonical(dialled) || !(anyHost || namesHost(leaf, dialled.host))) {
    const message = `The client dialled ${shown}, which the server's certificate does not name.`
    throw new XttpsError('CERT_NAME_MISMATCH', message, { side: 'local' })
  }
  const matches = ({ host, port, path }: Dialled): boolean =>
    host === dialled.host && port === dialled.port && (path === '' || path === dialled.path)
  if (origins && !origins.some(matches)) {
    throw new XttpsError('ORIGIN_MISMATCH', `The client dialled ${shown}, which is not among the server's origins.`)
  }
}

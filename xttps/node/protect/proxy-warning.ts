import type { IncomingMessage } from 'node:http'
import { XttpsError } from '../../../crypto-core/error.ts'
import type { ServerSettings } from '../../server/options.ts'

const MESSAGE =
  "A request came through a proxy, but the app gets the peer's own X-Forwarded-For, which Express's `trust proxy` and " +
  "its like would believe. Give protect `outerHeaders: ['x-forwarded-for']`, with any other header that the proxy sets."

/** Gives a function for the requests that carry the tunnel. It warns at the first that has come through a proxy. */
export function proxyWarner({ outerHeaders, warn }: ServerSettings): (request: IncomingMessage) => void {
  let isDue = !outerHeaders.includes('x-forwarded-for') && !outerHeaders.includes('forwarded')
  return ({ headers }) => {
    if (!isDue || (headers['x-forwarded-for'] === undefined && headers.forwarded === undefined)) return
    isDue = false
    warn(new XttpsError('INVALID_ARGUMENT', MESSAGE))
  }
}

// `xttps serve --access`: what the gateway's own channels ask for, and the log of what is not allowed.
import { watchAccess } from '../../node/access-file.ts'
import type { AccessControl } from '../../server/access-control.ts'
import type { Denial, ServerOptions } from '../../server/options.ts'
import { HTTP_PATH, TCP_PATH } from '../gateway/channel-bytes.ts'
import { errorFields, type Log } from '../gateway/events.ts'

/** A channel for a WebSocket or an `Expect` request runs nothing until it names that request, which is then judged. */
export function judgeGatewayChannels(access: AccessControl): void {
  const { requestOf } = access
  access.requestOf = (exchange) => {
    const { channel, path } = exchange.head
    if (channel && path === HTTP_PATH) return undefined
    return channel && path === TCP_PATH ? 'TCP' : requestOf(exchange)
  }
}

export async function accessOptions(
  file: string | undefined,
  log: Log,
): Promise<Pick<ServerOptions, 'access' | 'onDeny'>> {
  if (file === undefined) return {}
  const onDeny = ({ via, peer, method, path, enforced, remoteAddress: address }: Denial): void => {
    // A stranger's refusal counts against the log's limit on refusals. A peer's is logged as its requests are.
    const event = via === 'plain' ? 'refusal' : enforced ? 'denied' : 'would-deny'
    const code = via === 'plain' ? 'PLAIN_REQUEST' : 'PEER_FORBIDDEN'
    log(event, { via, address, subject: peer?.subject, roles: peer?.roles, method, path, code })
  }
  return { access: await watchAccess(file, { onError: (error) => log('warning', errorFields(error)) }), onDeny }
}

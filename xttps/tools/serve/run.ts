import { XttpsError } from '../../../crypto-core/error.ts'
import { leafOf } from '../../../xssl/certificate/chain.ts'
import type { Identity } from '../../../xssl/certificate/identity.ts'
import { formatTime } from '../../../xssl/certificate/time.ts'
import { inFile } from '../../../xssl/files/read.ts'
import { runDaemon, type UntilStopped } from '../../../xssl/terminal/daemon.ts'
import { usageError } from '../../../xssl/terminal/run.ts'
import type { ServerOptions } from '../../server/options.ts'
import type { Ending } from '../../transport/ending.ts'
import { identityName, openEndpoint } from '../endpoint.ts'
import { MAX_CONNECTIONS } from '../gateway/channel-bytes.ts'
import { endingUnder } from '../gateway/ending.ts'
import { createLog, errorFields, type Log, peerFields } from '../gateway/events.ts'
import { accessOptions } from './access.ts'
import { gatewayApp } from './app.ts'
import { startCarriers } from './carriers.ts'
import type { ServeFlags } from './flags.ts'
import { httpForwarder } from './forward.ts'
import { TcpUpstream } from './tcp.ts'
import { Upstream } from './upstream.ts'

/** Refuses to start with an identity that every client would refuse. Gives the hosts that clients may dial. */
function namesOf(identity: Identity, { at }: Ending): string[] {
  const { usage, dns = [], ip = [] } = leafOf(identity).extensions
  const remedy = 'Issue one with `xssl issue NAME --dns HOST`.'
  if (!usage.includes('server')) throw new XttpsError('CERT_WRONG_USAGE', `It is not a server's certificate. ${remedy}`)
  if (dns.length + ip.length === 0) throw new XttpsError('CERT_NAME_MISMATCH', `It names no host to serve. ${remedy}`)
  if (at < Date.now()) throw new XttpsError('CERT_EXPIRED', `It expired at ${formatTime(at)}. ${remedy}`)
  return [...dns, ...ip]
}

function hooksFor(
  log: Log,
  hasAccess: boolean,
): Pick<ServerOptions, 'onHandshake' | 'onRefusal' | 'onClose' | 'onWarning'> {
  return {
    onWarning: (warning) => log('warning', errorFields(warning)),
    onHandshake: ({ session: { id, peer }, carrier, remoteAddress }) =>
      log('handshake', { session: id, carrier, address: remoteAddress, ...peerFields(peer) }),
    onRefusal({ error, carrier, remoteAddress }) {
      // `onDeny` has logged it, with its method and path.
      if (hasAccess && error.code === 'PLAIN_REQUEST') return
      log('refusal', { carrier, address: remoteAddress, ...errorFields(error) })
    },
    onClose: ({ session: { id, peer }, error }) =>
      log('close', { session: id, subject: peer?.subject, ...errorFields(error) }),
  }
}

export function runServe(flags: ServeFlags): Promise<void> {
  return runDaemon((untilStopped) => serve(flags, untilStopped), flags.grace)
}

async function serve(flags: ServeFlags, untilStopped: UntilStopped): Promise<void> {
  const log = createLog(flags)
  const upstream = /^tcp:\/\//i.test(flags.upstream) ? new TcpUpstream(flags, log) : new Upstream(flags)
  const { identity, ...endpoint } = await openEndpoint(flags, (error) => log('error', errorFields(error)))
  if (!identity || !flags.identity)
    throw usageError("Give the server's identity with --identity FILE or XTTPS_IDENTITY.")
  const current = await identity()
  const ending = await endingUnder(endpoint.trust, current)
  const names = inFile(identityName(flags.identity), () => namesOf(current, ending))

  const { clientAuth, origin: origins, cors } = flags
  const forward = upstream instanceof Upstream ? httpForwarder(upstream, log) : upstream.forward
  const app = gatewayApp(forward, flags.allowRole, log)
  const rules = {
    clientAuth,
    origins,
    cors,
    outerHeaders: flags.outerHeader,
    ...(await accessOptions(flags.access, log)),
  }
  const hooks = hooksFor(log, flags.access !== undefined)
  const options = { ...endpoint, identity, app, limits: { streams: MAX_CONNECTIONS }, ...rules, ...hooks }
  const plain = flags.access !== undefined && upstream instanceof Upstream ? { upstream, log } : undefined
  const carriers = await startCarriers(options, flags, plain)
  const stopped = untilStopped()
  log('listening', { ...carriers.urls, upstream: upstream.url.href, subject: leafOf(current).subject, names })
  await stopped
  log('stopping')
  await carriers.stop(flags.grace)
  if (upstream instanceof Upstream) upstream.close()
}

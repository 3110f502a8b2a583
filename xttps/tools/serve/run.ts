import { XttpsError } from '../../../crypto-core/error.ts'
import { leafOf } from '../../../xssl/certificate/chain.ts'
import type { Identity } from '../../../xssl/certificate/identity.ts'
import { formatTime } from '../../../xssl/certificate/time.ts'
import { inFile } from '../../../xssl/files/read.ts'
import { usageError } from '../../../xssl/terminal/run.ts'
import { roomsOf } from '../../admin/rooms.ts'
import type { ServerOptions } from '../../server/options.ts'
import type { Ending } from '../../transport/ending.ts'
import { identityName } from '../endpoint.ts'
import { endingUnder } from '../gateway/ending.ts'
import { createLog, errorFields, type Fields, type Log, peerFields } from '../gateway/events.ts'
import { type Gateway, runGateway } from '../gateway/life-cycle.ts'
import { endpointLimits } from '../gateway/limits.ts'
import { accessOptions } from './access.ts'
import { gatewayApp } from './app.ts'
import { type Carriers, startCarriers } from './carriers.ts'
import type { ServeFlags } from './flags.ts'
import { httpForwarder } from './forward.ts'
import { openStore } from './store.ts'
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
  return runGateway(flags, createLog(flags), (gateway) => serve(flags, gateway))
}

async function serve(flags: ServeFlags, gateway: Gateway): Promise<void> {
  const { log, credentials, withdrawal } = gateway
  const upstream = /^tcp:\/\//i.test(flags.upstream) ? new TcpUpstream(flags, log) : new Upstream(flags)
  const { identity, ...endpoint } = await credentials.open()
  if (!identity) {
    throw usageError("Give the server's identity with --identity FILE or XTTPS_IDENTITY, or use --oidc-token-file.")
  }
  async function describe(current: Identity, source: string): Promise<Fields> {
    const ending = await endingUnder(endpoint.trust, current)
    return { subject: leafOf(current).subject, names: inFile(source, () => namesOf(current, ending)) }
  }
  const own = flags.identity ? await describe(await identity(), identityName(flags.identity)) : {}

  const {
    clientAuth,
    origin: origins,
    cors,
    maxSessions: sessions,
    maxSessionsPerIdentity: sessionsPerIdentity,
  } = flags
  const forward = upstream instanceof Upstream ? httpForwarder(upstream, log) : upstream.forward
  const app = gatewayApp(forward, flags.allowRole, log)
  const rules = {
    clientAuth,
    origins,
    cors,
    outerHeaders: flags.outerHeader,
    limits: { ...endpointLimits(flags), sessions, sessionsPerIdentity },
    ...(await accessOptions(flags.access, log)),
  }
  const hooks = hooksFor(log, flags.access !== undefined)
  const plain = flags.access !== undefined && upstream instanceof Upstream ? { upstream, log } : undefined
  const shared = await openStore(flags, log)
  let carriers: Carriers | undefined
  try {
    const options = { ...endpoint, identity, app, store: shared?.store, ...rules, ...hooks }
    carriers = await startCarriers(options, flags, { plain, withdrawal })
    const { endpoint: server, urls } = carriers
    await gateway.openAdminPort(
      (fault) => roomsOf([server], fault),
      (url, token) => `The admin page is at ${url}/#token=${token}`,
    )
    const serving = gateway.serveUntilStopped({ ...urls, upstream: upstream.name, ...own })
    // A rule that gives no server's certificate is a mistake that no waiting mends.
    const isFit = credentials.signedOn.then((first) => describe(first, 'The certificate from sign-on'))
    await Promise.race([serving, isFit.then(() => serving)])
  } finally {
    await carriers?.stop(flags.grace)
    // After the draining, since running requests need the store.
    shared?.close()
    if (upstream instanceof Upstream) upstream.close()
  }
}

// `xssl serve --identity`. Whatever goes wrong with that identity is warned of, and ends only remote operations.
import type { Hono } from 'hono'
import { XttpsError } from '../../../crypto-core/error.ts'
import { TUNNEL_PATH } from '../../authority/operators/messages.ts'
import { withoutRepeats } from '../../authority/service/app.ts'
import { rateLimiter } from '../../authority/service/limits.ts'
import { operationsService } from '../../authority/service/operations.ts'
import { coreOf } from '../../authority/state/core.ts'
import { loadIssuers, ownIssuers } from '../../authority/state/issuers.ts'
import { noteServiceIdentity } from '../../authority/state/service-identities.ts'
import type { Authority } from '../../authority/types.ts'
import { isIssuedBy } from '../../certificate/certificate.ts'
import { leafOf } from '../../certificate/chain.ts'
import type { Identity } from '../../certificate/identity.ts'
import type { RenewingIdentity } from '../../enrolment/provider.ts'
import { renewingIdentityFile } from '../../files/renewing.ts'
import { steadyClock } from '../../runtime/clock.ts'
import { SingleFlight } from '../../runtime/single-flight.ts'
import { every, within } from '../../runtime/timers.ts'
import { warn } from '../../terminal/output.ts'
import { describeError } from '../../terminal/run.ts'
import { parseTrust, type Trust } from '../../trust/trust.ts'
import { type IdentityFlags, withIdentityPassword } from './identity.ts'
import type { OperatorEndpoint } from './transport.ts'

/** How often the file is looked at while nobody calls, and tried again while it does not load. */
const LOOK_INTERVAL = 10_000
/** An endorser that does not answer holds up the start of the service for no longer. */
const PATIENCE = 3000
/** Stands for this process, whose published URL may not be reachable from its own machine. */
const OWN_URL = 'http://service.invalid'

/** Adds the tunnel to the service's routes. */
export async function takeRemoteOperations(
  authority: Authority,
  service: Hono,
  file: string,
  flags: IdentityFlags,
): Promise<Omit<OperatorEndpoint, 'fetch'>> {
  const report = withoutRepeats((error) => warn(describeError(error)))
  const askService = async (route: string, init?: RequestInit): Promise<Response> => service.request(route, init)
  const identity = ownIdentity(authority, file, flags, askService)
  const endpoint = await flags.transport.accept({
    identity: identity.current,
    trust: currentTrust(authority),
    // Certificates name many URLs, and a caller's may name anybody's. No evidence is asked for but this service's own.
    fetch: (url, init) => askService(/\/(?:crl\/[^/]+|ocsp)$/.exec(String(url))?.[0] ?? '/', init),
    answer: operationsService(coreOf(authority), report),
    onRefusal: refusalLog(),
    onWarning: report,
  })
  service.on(['GET', 'POST', 'OPTIONS'], TUNNEL_PATH, (c) => endpoint.fetch(c.req.raw, c.env))
  // Only now, since Hono takes no route after its first request, and the identity may be due for renewal.
  await identity.start()
  return {
    attach: endpoint.attach,
    close(timeout: number): Promise<void> {
      identity.close()
      return endpoint.close(timeout)
    },
  }
}

function ownIdentity(
  authority: Authority,
  file: string,
  flags: IdentityFlags,
  askService: (route: string, init?: RequestInit) => Promise<Response>,
): { start(): Promise<void>; current(): Promise<Identity>; close(): void } {
  const core = coreOf(authority)
  let renewing: RenewingIdentity | undefined
  let lastFault: string | undefined

  const open = (password: string | undefined): Promise<RenewingIdentity> =>
    renewingIdentityFile(file, {
      password,
      url: OWN_URL,
      onWarning: warn,
      // An endorsement is extended by its own endorser.
      fetch: (url, init) =>
        String(url).startsWith(`${OWN_URL}/`) ? askService(String(url).slice(OWN_URL.length), init) : fetch(url, init),
      onError: (error) => warn(`The identity in ${file}: ${describeError(error)}`),
    })

  async function current(): Promise<Identity> {
    if (!renewing) throw new XttpsError('SERVICE_UNAVAILABLE', `${file} has not been loaded.`)
    const identity = await renewing()
    const leaf = leafOf(identity)
    const { usage, dns, ip } = leaf.extensions
    const issuers = ownIssuers(await loadIssuers(core.database))
    if (!usage.includes('server') || !(dns ?? ip) || !issuers.some((each) => isIssuedBy(leaf, each.certificate))) {
      const message = `${file} must be issued by this authority, for a server, with the service's name (--dns or --ip).`
      throw new XttpsError('CERT_WRONG_USAGE', message)
    }
    // A staple would vouch for it for some minutes more.
    if (await authority.revocationOf(leaf)) {
      throw new XttpsError('CERT_REVOKED', `The certificate in ${file} is revoked. Put a new identity there.`)
    }
    await noteServiceIdentity(core, leaf)
    return identity
  }

  async function check(): Promise<void> {
    try {
      renewing ??= await withIdentityPassword(file, flags, open)
      await within(PATIENCE, 'Renewing the identity', current())
      lastFault = undefined
    } catch (error) {
      const fault = describeError(error)
      if (fault !== lastFault) warn(`Remote operations are off for now. ${fault}`)
      lastFault = fault
    }
  }

  const checking = new SingleFlight<void>()
  const stop = every(LOOK_INTERVAL, () => checking.run(check))
  return {
    start: () => checking.run(check),
    current,
    close(): void {
      stop()
      renewing?.close()
    },
  }
}

/** The roots in the database, and not in `root.cert.json`, which another node's rotation leaves as it is. */
function currentTrust(authority: Authority): () => Promise<Trust> {
  let last: { serials: string; trust: Trust } | undefined
  return async () => {
    const roots = await authority.roots()
    const serials = roots.map(({ serial }) => serial).join()
    if (last?.serials !== serials) last = { serials, trust: parseTrust(roots) }
    return last.trust
  }
}

/** Anybody can fail a handshake, so these go to the log, a line a second, and not into the audit trail. */
function refusalLog(): (error: XttpsError) => void {
  const admit = rateLimiter(1, steadyClock)
  return (error) => {
    try {
      admit('')
    } catch {
      return
    }
    warn(`A remote caller was refused. ${describeError(error)}`)
  }
}

import { XttpsError } from '../../../crypto-core/error.ts'
import type { Core } from '../state/core.ts'
import { activeIssuer, type Issuer, isUsable, loadIssuers, nameOf, ownIssuers } from '../state/issuers.ts'
import { listFault, neededLists } from '../state/needs.ts'
import { collectWarnings, NO_SERVICE_WARNING } from '../warnings.ts'
import type { Publisher } from './publisher.ts'

/** Healthy means having an issuer left, and being able to give verifiers every list that they need, current and complete. */
export async function assertHealthy(core: Core, issuers: readonly Issuer[], publisher: Publisher): Promise<void> {
  const own = ownIssuers(issuers)
  if (!own.some((issuer) => isUsable(issuer, core.now()))) {
    const message = `Every issuer has expired or is revoked: ${own.map(nameOf).join(', ')}. See: xssl status`
    throw new XttpsError('SERVICE_UNAVAILABLE', message)
  }
  for (const issuer of await neededLists(core, issuers)) {
    const fault = await listFault(core, issuers, issuer)
    if (fault) throw new XttpsError('SERVICE_UNAVAILABLE', fault)
    await publisher.current(issuers, issuer.hash).catch((cause: Error) => {
      throw new XttpsError('SERVICE_UNAVAILABLE', cause.message, { cause })
    })
  }
}

/** All that the operator should hear of, without counting certificates. */
export async function currentWarnings(core: Core): Promise<string[]> {
  const issuers = await loadIssuers(core.database)
  const unserved = activeIssuer(issuers, core.now()).url === undefined ? [NO_SERVICE_WARNING] : []
  return [...new Set([...(await collectWarnings(core, issuers)), ...unserved])]
}

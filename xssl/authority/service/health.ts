import { XttpsError } from '../../../crypto-core/error.ts'
import { within } from '../../runtime/timers.ts'
import type { Core } from '../state/core.ts'
import { activeIssuer, type Issuer, isUsable, loadIssuers, nameOf, ownIssuers } from '../state/issuers.ts'
import { sizeWarning } from '../state/list-size.ts'
import { listFault, neededLists } from '../state/needs.ts'
import { collectWarnings, NO_SERVICE_WARNING } from '../warnings.ts'
import type { Publisher } from './publisher.ts'

/** A service that takes longer would delay a revocation as long. */
const READ_TIMEOUT = 3000

/** The answer to `/health`. It throws where the service is not healthy. */
export async function healthOf(core: Core, publisher: Publisher): Promise<{ status: 'ok'; warnings: string[] }> {
  const reading = loadIssuers(core.database)
  const issuers = await within(READ_TIMEOUT, 'Reading the database', reading, undefined, 'SERVICE_UNAVAILABLE')
  await assertHealthy(core, issuers, publisher)
  return { status: 'ok', warnings: [...(await collectWarnings(core, issuers)), ...publisher.warnings] }
}

/** Healthy means having an issuer left, and being able to give verifiers every list that they need, current and complete. */
async function assertHealthy(core: Core, issuers: readonly Issuer[], publisher: Publisher): Promise<void> {
  const own = ownIssuers(issuers)
  if (!own.some((issuer) => isUsable(issuer, core.now()))) {
    const message = `Every issuer has expired or is revoked: ${own.map(nameOf).join(', ')}. See: xssl status`
    throw new XttpsError('SERVICE_UNAVAILABLE', message)
  }
  for (const issuer of await neededLists(core, issuers)) {
    const fault = await listFault(core, issuers, issuer)
    if (fault) throw new XttpsError('SERVICE_UNAVAILABLE', fault)
    const size = await sizeWarning(core, issuer)
    if (size?.isOutgrown) throw new XttpsError('SERVICE_UNAVAILABLE', size.message)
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

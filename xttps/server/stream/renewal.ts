import type { Renewal } from '../../protocol/handshake/renewal.ts'
import { askHook } from '../handshakes.ts'
import type { Caller } from '../options.ts'
import type { Server } from '../server.ts'
import type { ServerSession } from '../server-session.ts'

/** Judges a client's new chain as a handshake would, and rests its session on it. If this rejects, the old chain still counts. */
export async function renewClient(
  server: Server,
  session: ServerSession,
  renewal: Renewal,
  caller: Caller,
): Promise<void> {
  const { trust, limits } = server.settings
  const successor = await session.judgeRenewal(renewal, await trust.fresh())
  await askHook(server, { ...caller, session: { ...session.info(), peer: successor.peer }, renewal: true })
  server.table.renew(session, successor)
  for (const exchange of session.exchanges) exchange.judgeAgain(limits.handshakeTimeout)
  for (const revalidation of session.revalidations?.values() ?? []) void revalidation.review()
}

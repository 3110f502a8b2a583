import { XttpsError } from '../../../crypto-core/error.ts'
import { once } from '../../../crypto-core/once.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { later } from '../../../xssl/runtime/timers.ts'
import type { Link } from '../../platform/link.ts'
import { receiveFinish } from '../../protocol/handshake/server.ts'
import { SMALL_MESSAGE } from '../../protocol/limits.ts'
import { encodeAlert } from '../../protocol/wire/alert.ts'
import { decodeHsf } from '../../protocol/wire/handshake.ts'
import { MessageType, typeOf } from '../../protocol/wire/message.ts'
import { MemoryReservation, UNPROVEN } from '../../transport/budget.ts'
import { MessageLink } from '../../transport/stream/message-link.ts'
import type { OuterContext } from '../dispatch.ts'
import { answerHpw, answerHsf, answerHsk, challengeLifetime } from '../handshakes.ts'
import type { Server, UnfinishedHandshake } from '../server.ts'
import { ServerConnection } from './connection.ts'

const evicted = /* @__PURE__ */ once(
  () => new XttpsError('OVERLOADED', 'Too many handshakes are unfinished; the oldest was dropped.'),
)

/** Runs the server's handshake on a new link, and then its session. Never rejects. */
export async function acceptLink(server: Server, link: Link, outer: OuterContext): Promise<void> {
  const { limits } = server.settings
  const messages = new MessageLink(link, limits.packet)
  messages.countAgainst(new MemoryReservation(server.settings.budget, UNPROVEN))
  let dropped: XttpsError | undefined
  const handshake: UnfinishedHandshake = {
    port: outer.port,
    awaitsHsf: false,
    drop(error) {
      dropped ??= error
      handshake.awaitsHsf = false
      messages.fail(error)
    },
  }
  for (const oldest of server.unfinished) {
    if (server.unfinished.size < limits.pendingHandshakes) break
    server.unfinished.delete(oldest)
    oldest.drop(evicted())
  }
  server.unfinished.add(handshake)

  let cancelTimeout = ignore
  const receive = (limit: number, timeout: number): Promise<Uint8Array> => {
    cancelTimeout()
    cancelTimeout = later(timeout, () => handshake.drop(new XttpsError('TIMEOUT', 'The client stalled its handshake.')))
    return messages.next(limit)
  }

  let provedWork = false
  try {
    const first = await receive(SMALL_MESSAGE, limits.handshakeTimeout)
    // A client that was dropped while it worked comes back with its solution.
    let accepted = await (typeOf(first) === MessageType.HSK ? answerHsk(server, first) : answerHpw(server, first))
    if (accepted instanceof Uint8Array) {
      link.write([accepted])
      accepted = await answerHsk(server, await receive(SMALL_MESSAGE, challengeLifetime(server)))
    }
    provedWork = true
    // After HSR a client sends early requests, and an alert could not then prove that they did not run.
    if (dropped) throw dropped
    handshake.awaitsHsf = true
    link.write([accepted.hsr])
    const hsf = decodeHsf(await receive(limits.chainBytes + SMALL_MESSAGE, limits.handshakeTimeout))
    const { pending, shown } = accepted
    const { verdict, session } = await answerHsf(server, receiveFinish(pending, hsf), pending, outer, shown)
    link.write([verdict])
    if (session) new ServerConnection(messages, server, session, outer).run()
    else messages.close()
  } catch (cause) {
    const error = asError(cause)
    if (error.code !== 'CONNECTION_FAILED') {
      server.refused(error, outer.caller)
      // In a flood, an alert for each connection that has done no work would cost a write.
      if (provedWork || error !== evicted()) link.write([encodeAlert(error.code)])
    }
    // Lingering would let dropped connections outnumber the cap that dropped them.
    if (!server.isDraining(outer.port) && (error.code === 'OVERLOADED' || error.code === 'TIMEOUT')) messages.destroy()
    else messages.close()
  } finally {
    cancelTimeout()
    server.unfinished.delete(handshake)
  }
}

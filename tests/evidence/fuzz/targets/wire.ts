// The protocol's decoders, one by one, starting from the published vectors.

import { keyFromSeed } from '../../../../crypto-core/signature.ts'
import { signRenewal } from '../../../../xttps/protocol/handshake/renewal.ts'
import { decodeAlert, encodeAlert } from '../../../../xttps/protocol/wire/alert.ts'
import { decodeExchange, decodeReply } from '../../../../xttps/protocol/wire/exchange.ts'
import { decodeFrames, encodeControlPayload, FrameType } from '../../../../xttps/protocol/wire/frames.ts'
import * as handshake from '../../../../xttps/protocol/wire/handshake.ts'
import { toHeaders } from '../../../../xttps/protocol/wire/heads.ts'
import { MessageSplitter, MessageType, unexpected } from '../../../../xttps/protocol/wire/message.ts'
import { Writer } from '../../../../xttps/protocol/wire/writer.ts'
import { decodePending, decodeSession } from '../../../../xttps/stores/stored-state.ts'
import { MemoryBudget, MemoryReservation } from '../../../../xttps/transport/budget.ts'
import { decodeChannelMessage, encodeChannelMessage } from '../../../../xttps/transport/channel/messages.ts'
import { Renewals } from '../../../../xttps/transport/stream/renewals.ts'
import stored from '../../../fixtures/session/stored-state-v1.json' with { type: 'json' }
import vectors from '../../vectors/protocol-v1.json' with { type: 'json' }
import renewed from '../../vectors/renewal-v1.json' with { type: 'json' }
import { type Targets, tryEach } from '../fuzzer.ts'
import { bytes, frames, messages } from '../mutators.ts'

export const hex = (text: string) => Buffer.from(text, 'hex')

const DECODERS = {
  [MessageType.HPW]: handshake.decodeHpw,
  [MessageType.HPR]: handshake.decodeHpr,
  [MessageType.HSK]: handshake.decodeHsk,
  [MessageType.HSR]: handshake.decodeHsr,
  [MessageType.HSF]: handshake.decodeHsf,
  [MessageType.VERDICT]: handshake.decodeVerdict,
  [MessageType.ALERT]: decodeAlert,
  [MessageType.EXCHANGE]: decodeExchange,
  [MessageType.REPLY]: decodeReply,
}

function* split(input: Buffer) {
  const splitter = new MessageSplitter()
  const step = 1 + (input.length % 701)
  for (let at = 0; at < input.length; at += step) {
    splitter.push(input.subarray(at, at + step))
    for (let message = splitter.next(8192); message; message = splitter.next(8192)) yield message
  }
}

export const wire: Targets = {
  messages: () => ({
    samples: [
      ...vectors.sessions.flatMap((session) => Object.values(session.messages).map(hex)),
      ...vectors.sessions.flatMap(({ records }) => (records.exchange ? hex(records.exchange + records.reply) : [])),
      encodeAlert('REPLAYED'),
    ],
    mutator: messages,
    run(input) {
      for (const message of split(input)) {
        if (!DECODERS[message[1]]) throw unexpected(message[1])
        DECODERS[message[1]](message)
      }
    },
  }),

  'frames and heads': () => ({
    samples: [...vectors.sessions[0].records.client, ...vectors.sessions[0].records.server].map((r) =>
      hex(r.plaintext),
    ),
    mutator: frames,
    run(input) {
      // What passes as a head must also pass the runtime's own checks.
      for (const frame of decodeFrames(input)) if ('head' in frame) toHeaders(frame.head.headers)
    },
  }),

  async renewals() {
    const keys = { binding: vectors.sessions[0].values.channel_binding }
    const identity = { chain: renewed.server.chain, signer: keyFromSeed('ed25519', hex(renewed.server.seed)) }
    const whole = await signRenewal({ keys, sender: 'server', number: 0 }, identity, Buffer.from('[]'))
    const framed = (frame) => new Writer().u8(FrameType[frame.kind]).u32(0).bytes32(encodeControlPayload(frame)).view()
    const part = (bytes, end) => framed({ kind: 'renewal', bytes, end })
    return {
      samples: [
        part(whole, true),
        Buffer.concat([part(whole.subarray(0, 3), false), part(whole.subarray(3), true)]),
        framed({ kind: 'renewalAck', refusal: { code: 'REFUSED', message: 'No.' } }),
      ],
      mutator: frames,
      async run(input) {
        const judged = []
        const connection = {
          reservation: new MemoryReservation(new MemoryBudget(2 ** 24), 'peer'),
          closed: true,
          judgeRenewal: async (renewal) => void judged.push(renewal),
        }
        const renewals = new Renewals(connection, keys, 'client')
        for (const frame of decodeFrames(input)) if (frame.kind.startsWith('renewal')) renewals.receive(frame)
        for (const { chain, isSignedBy } of judged) {
          if (isSignedBy(identity.signer.publicKey) && !Buffer.from(whole).includes(chain))
            throw new Error('A forgery.')
        }
      },
    }
  },

  'channel messages': () => ({
    samples: [Buffer.concat(['héllo', Uint8Array.of(1, 2, 3), ''].map(encodeChannelMessage))],
    mutator: messages,
    run: (input) => Array.from(split(input), decodeChannelMessage),
  }),

  'stored state': () => ({
    samples: [hex(stored.session), hex(stored.pending)],
    mutator: bytes,
    run: (input) =>
      tryEach(
        () => decodeSession(input),
        () => decodePending(input),
      ),
  }),
}

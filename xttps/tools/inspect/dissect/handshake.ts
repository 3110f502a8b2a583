import { tryOpen } from '../../../../crypto-core/aead.ts'
import { toHex } from '../../../../crypto-core/encoding.ts'
import { parseChain } from '../../../../xssl/certificate/chain.ts'
import { handshakeFailed, OpenedFlight } from '../../../protocol/handshake/flight.ts'
import {
  flightCipher,
  ONLY_NONCE,
  shareDigest,
  transcriptAtHsf,
  transcriptAtHsr,
  verdictCipher,
} from '../../../protocol/handshake/key-schedule.ts'
import { decodeAlert } from '../../../protocol/wire/alert.ts'
import { decodeAllowances, decodeEarlyShare, findExtension } from '../../../protocol/wire/extensions.ts'
import {
  decodeHpr,
  decodeHpw,
  decodeHsf,
  decodeHsk,
  decodeHsr,
  decodeVerdict,
} from '../../../protocol/wire/handshake.ts'
import { Reader } from '../../../protocol/wire/reader.ts'
import { readRefusal } from '../../../protocol/wire/refusal.ts'
import { authorityOf, readClientTerms, readServerTerms } from '../../../protocol/wire/terms.ts'
import type { Finding, Side } from '../packet.ts'
import { annotate, EARLY_SHARE, PLAINTEXTS } from './layouts.ts'
import type { Conversation, HandshakeProgress } from './state.ts'

// Each function fills in its row as it goes, so that what it learned before a fault is still shown.

function openFlight<Terms>(
  row: Finding,
  sender: Side,
  { keys, transcript }: HandshakeProgress,
  sealed: Uint8Array,
  readTerms: (reader: Reader) => Terms,
): OpenedFlight<Terms> {
  const plaintext = tryOpen(flightCipher(keys, sender), ONLY_NONCE, transcript, sealed)
  if (!plaintext) throw handshakeFailed(sender)
  row.sealed = false
  row.sections.push(annotate('decrypted', plaintext, PLAINTEXTS[sender]))
  return new OpenedFlight({ keys, sender, transcript }, sealed, readTerms)
}

/** The subjects as the peer states them: the inspector has no trust policy, and validates nothing. */
export function subjectsOf(chain: Uint8Array): string {
  if (chain.length === 0) return 'no certificate'
  const subjects = parseChain(chain).chain.map(({ subject }) => `"${subject}"`)
  return `presents ${subjects.join(' under ')}`
}

export function dissectHpw(message: Uint8Array, row: Finding, conversation: Conversation): void {
  Object.assign(conversation, { session: undefined, exchange: undefined })
  conversation.offer = undefined
  const { group, aeads, packet, extensions } = decodeHpw(message)
  row.info = `${group}; ${aeads.join(', ')}; packets to ${packet}`
  const early = findExtension(extensions, 'earlyShare')
  if (!early) return
  row.sections.push(annotate('early share', early, EARLY_SHARE))
  const { share, bits, algorithm } = decodeEarlyShare(early)
  row.info += `; early share with ${bits} bits of ${algorithm}`
  expectHsr(conversation, message, share)
}

function expectHsr(conversation: Conversation, opening: Uint8Array, share: Uint8Array): void {
  const keys = conversation.knowledge.keyLog?.find(toHex(shareDigest(share)))
  conversation.offer = keys && { opening: new Uint8Array(opening), keys }
}

export function dissectHpr(message: Uint8Array, row: Finding, conversation: Conversation): void {
  conversation.offer = undefined
  const { algorithm, bits } = decodeHpr(message)
  row.info = `asks for ${bits} bits of ${algorithm}`
}

export function dissectHsk(message: Uint8Array, row: Finding, conversation: Conversation): void {
  const { hpw, share } = decodeHsk(message)
  row.info = `proof of work, ${decodeHpw(hpw).group} key share`
  expectHsr(conversation, message, share)
}

export function dissectHsr(message: Uint8Array, row: Finding, conversation: Conversation): void {
  const { offer } = conversation
  const hsr = decodeHsr(message)
  conversation.offer = undefined
  row.info = `${hsr.aead}${decodeAllowances(hsr.extensions).earlyRequests ? '; takes early requests' : ''}`
  row.sealed = true
  if (!offer) return
  const { keys } = offer
  const progress = { keys, transcript: transcriptAtHsr(offer.opening, hsr) }
  const { terms, transcript } = openFlight(row, 'server', progress, hsr.sealed, readServerTerms)
  row.session = toHex(terms.connectionId)
  conversation.knowledge.handshakes.set(row.session, { keys, transcript })
  row.info += `; ${subjectsOf(terms.chain)}${terms.needsCertificate ? '; needs a client certificate' : ''}`
}

export function dissectHsf(message: Uint8Array, row: Finding, conversation: Conversation): void {
  const hsf = decodeHsf(message)
  row.session = toHex(hsf.connectionId)
  row.sealed = true
  Object.assign(conversation, { session: row.session, finish: undefined, exchange: undefined })
  const pending = conversation.knowledge.handshakes.get(row.session)
  if (!pending) return
  const { keys } = pending
  const progress = { keys, transcript: transcriptAtHsf(pending.transcript, hsf) }
  const { terms, transcript } = openFlight(row, 'client', progress, hsf.sealed, readClientTerms)
  conversation.finish = { keys, transcript }
  row.info = `dialled ${authorityOf(terms)}${terms.path}; ${subjectsOf(terms.chain)}`
}

export function dissectVerdict(message: Uint8Array, row: Finding, { session, finish }: Conversation): void {
  const { salt, sealed, extensions } = decodeVerdict(message)
  row.session = session
  row.sealed = true
  if (!finish) return
  const plaintext = tryOpen(verdictCipher(finish.keys, finish.transcript, salt), ONLY_NONCE, extensions, sealed)
  if (!plaintext) throw handshakeFailed('server')
  const reader = new Reader(plaintext)
  const refusal = reader.flag() ? undefined : readRefusal(reader)
  row.sealed = false
  row.sections.push(annotate('decrypted', plaintext, refusal ? PLAINTEXTS.refused : PLAINTEXTS.accepted))
  row.refused = refusal !== undefined
  row.info = refusal ? `refused, ${refusal.code}: ${refusal.message}` : 'accepted'
}

export function dissectAlert(message: Uint8Array, row: Finding, { session }: Conversation): void {
  row.session = session
  row.refused = true
  row.info = `${decodeAlert(message).code}, not authenticated`
}

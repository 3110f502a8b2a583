// Runs the real handshake and record layer on chosen randomness, and writes down every value on the way.
// The caller must have replaced `#backend` with the portable one, all of whose randomness comes from one function.
import { createHash } from 'node:crypto'
import { expect, vi } from 'vitest'
import { backend } from '#backend'
import { concat, utf8 } from '../../../crypto-core/bytes.ts'
import { sha256 } from '../../../crypto-core/digest.ts'
import { fromHex, toHex } from '../../../crypto-core/encoding.ts'
import { offerKeyShare } from '../../../crypto-core/key-exchange.ts'
import { solveWork } from '../../../crypto-core/pow.ts'
import { encodeChain } from '../../../xssl/certificate/identity.ts'
import { validateChain } from '../../../xssl/trust/validate.ts'
import { checkSolution, issueChallenge, keyIdOf } from '../../../xttps/protocol/handshake/challenge.ts'
import { startHandshake } from '../../../xttps/protocol/handshake/client.ts'
import { checkEarlyShare } from '../../../xttps/protocol/handshake/early-share.ts'
import * as schedule from '../../../xttps/protocol/handshake/key-schedule.ts'
import { decodeRenewal, signRenewal } from '../../../xttps/protocol/handshake/renewal.ts'
import { acceptHandshake, receiveFinish } from '../../../xttps/protocol/handshake/server.ts'
import { resolveLimits } from '../../../xttps/protocol/limits.ts'
import { RecordWriter } from '../../../xttps/protocol/records/record-writer.ts'
import { TrafficKey } from '../../../xttps/protocol/records/traffic-key.ts'
import { AEADS, GROUPS, SIGNATURES } from '../../../xttps/protocol/wire/algorithms.ts'
import { encodeExchange, encodeReply } from '../../../xttps/protocol/wire/exchange.ts'
import { encodeAllowances } from '../../../xttps/protocol/wire/extensions.ts'
import { decodeFrames } from '../../../xttps/protocol/wire/frames.ts'
import { decodeHpr, decodeHsf, decodeHsr, decodeVerdict } from '../../../xttps/protocol/wire/handshake.ts'
import { Reader } from '../../../xttps/protocol/wire/reader.ts'
import { readClientTerms, readServerTerms } from '../../../xttps/protocol/wire/terms.ts'

const { derive, extendTranscript, ONLY_NONCE } = schedule
const limits = resolveLimits()
const PADDING = 64

const arbitrary = (label: string, outputLength: number) =>
  new Uint8Array(createHash('shake256', { outputLength }).update(label).digest())

/** Runs a step that must draw exactly these random values, in this order. */
export async function drawing<T>(values: string[], step: () => T): Promise<Awaited<T>> {
  const left = values.map(fromHex)
  const spy = vi.spyOn(backend, 'randomBytes').mockImplementation((length) => {
    expect(left[0]).toHaveLength(length)
    return left.shift()
  })
  try {
    const result = await step()
    expect(left).toEqual([])
    return result
  } finally {
    spy.mockRestore()
  }
}

function randomness(name: string, group: string) {
  const draw = (side: string, lengths: Record<string, number>) =>
    Object.fromEntries(Object.entries(lengths).map(([use, n]) => [use, toHex(arbitrary(`${name} ${side} ${use}`, n))]))
  const hybrid = group === 'x25519-mlkem768'
  return {
    client: draw('client', { private_key: 32, ...(hybrid && { ml_kem_seed: 64 }) }),
    server: draw('server', { private_key: 32, ...(hybrid && { ml_kem_message: 32 }) }),
    ...draw('server', { challenge_key: 32, nonce: 16, connection_id: 16, verdict_salt: 16 }),
  }
}

function openFlight(keys, sender, transcript: Uint8Array, sealed: Uint8Array) {
  const reader = new Reader(schedule.flightCipher(keys, sender).open(ONLY_NONCE, transcript, sealed))
  ;(sender === 'server' ? readServerTerms : readClientTerms)(reader)
  const parts = { terms: reader.since(0), signature: reader.bytes16(), finished: reader.bytes(32) }
  const digests = [transcript]
  for (const part of Object.values(parts)) digests.push(extendTranscript(digests.at(-1), part))
  const [key, finished_key] = [derive(keys.secret, `${sender} handshake`), derive(keys.secret, `${sender} finished`)]
  return { digests, values: { key, finished_key, ...parts } }
}

export async function traceHandshake(choice, { now, trust, server, client, short }) {
  const { name, group, cipher, work, dialled } = choice
  const random = randomness(name, group)
  const [clientDraws, challengeKey] = [Object.values(random.client), fromHex(random.challenge_key)]
  const allowed = { groups: GROUPS, aeads: AEADS }
  const offer = { group, aeads: [cipher], signatures: SIGNATURES, packet: limits.packet, maxBits: 8 }
  const validated = (identity) => validateChain(identity, { trust, now })

  const started = await drawing(clientDraws, () => startHandshake(offer))
  const puzzle = { algorithm: work, bits: 8 }
  async function fullPath() {
    const challenge = { ...puzzle, expiresAt: now + 40_000 }
    const hpr = await drawing([random.nonce], () => issueChallenge(started.hpw, allowed, challengeKey, challenge))
    const challenged = started.receive(hpr)
    const proof = await solveWork(challenged.work)
    const { hsk, receive } = challenged.solved(proof)
    const solved = checkSolution(hsk, allowed, [challengeKey], now)
    return { solved, receive, sent: { hpw: started.hpw, hpr, hsk }, gate: { challenge_mac: decodeHpr(hpr).mac, proof } }
  }
  async function shortPath() {
    const unasked = started.early(puzzle, now)
    const proof = await solveWork(unasked.work)
    const { hpw, receiveAccept: receive } = unasked.solved(proof)
    const solved = checkEarlyShare(hpw, allowed, puzzle, { now, tolerance: 0 })
    return { solved, receive, sent: { hpw }, gate: { work_data: solved.digest, proof } }
  }
  const { solved, receive, sent, gate } = await (short ? shortPath : fullPath)()
  const terms = {
    serverTime: now,
    validUntil: now + 3_600_000,
    idleTimeout: 300_000,
    packet: 65_536,
    streams: 256,
    needsCertificate: true,
    chain: encodeChain(server),
    staples: new Uint8Array(0),
  }
  const { hsr, next: pending } = await drawing([...Object.values(random.server), random.connection_id], () =>
    acceptHandshake(
      solved,
      server.signer,
      terms,
      short ? encodeAllowances(limits.chainBytes, keyIdOf(challengeKey)) : undefined,
    ),
  )
  const finishing = await receive(hsr).verified(validated(server), dialled, client)
  const finish = receiveFinish(pending, decodeHsf(finishing.hsf))
  const verdict = await drawing([random.verdict_salt], () => finish.verdict())
  const keys = finishing.receive(verdict)
  expect(finish.verified(validated(client))).toEqual(keys)

  const [clear, hsf] = [decodeHsr(hsr), decodeHsf(finishing.hsf)]
  const first = openFlight(pending.keys, 'server', schedule.transcriptAtHsr(solved.opening, clear), clear.sealed)
  const second = openFlight(pending.keys, 'client', schedule.transcriptAtHsf(pending.transcript, hsf), hsf.sealed)
  const transcript = [sha256(solved.opening), ...first.digests, ...second.digests]
  const values = {
    client_share: solved.share,
    share_digest: solved.hpw.shareDigest,
    ...gate,
    server_share: clear.share,
    shared_secret: await drawing(clientDraws, () => offerKeyShare(group).finish(clear.share)),
    transcript,
    handshake_secret: pending.keys.secret,
    server: first.values,
    client: second.values,
    verdict_key: derive(pending.keys.secret, 'verdict', concat(transcript[8], decodeVerdict(verdict).salt)),
    session_secret: keys.secret,
    channel_binding: schedule.channelBinding(keys),
  }
  const messages = { ...sent, hsr, hsf: finishing.hsf, verdict }
  return { keys, handshake: { random, messages, values } }
}

/** One direction: a record for each step, of which the last is padded. */
function traceRecords(keys, firstSecret: Uint8Array, steps: ((writer: RecordWriter) => void)[]) {
  const settings = { limits, padding: 0 }
  const writer = new RecordWriter(keys, firstSecret.slice(), settings)
  const opener = new TrafficKey(keys, firstSecret.slice())
  let secret = firstSecret
  return steps.map((step, sequence) => {
    settings.padding = sequence === steps.length - 1 ? PADDING : 0
    step(writer)
    const message = concat(...writer.take())
    const plaintext = opener.open(message)
    const frames = decodeFrames(plaintext)
    const record = { sequence, secret, key: derive(secret, 'record key'), frames, plaintext, message }
    if (frames.some(({ kind }) => kind === 'keyUpdate')) {
      opener.update()
      secret = schedule.nextTrafficSecret(secret)
    }
    return record
  })
}

function conversation(timestamp: number) {
  const headers = ['content-type', 'text/plain', 'x-note', 'one', 'x-note', 'two']
  const startBody = (text: string) => (writer) => {
    writer.body(1, utf8(text), false)
    writer.updateKey(false)
  }
  const endBody = (text: string) => (writer) => writer.body(1, utf8(text), true)
  const request = { end: false, channel: false, timestamp, method: 'POST', path: '/greet?lang=en', headers }
  const response = { end: false, timestamp, status: 201, statusText: 'Created', headers }
  return {
    client: [(writer) => writer.request(1, request), startBody('hello, '), endBody('api')],
    server: [(writer) => writer.response(1, response), startBody('hello, '), endBody('alice')],
  }
}

export function traceStream(keys, now: number) {
  const { client, server } = conversation(now)
  const refusal = { code: 'SESSION_CLOSED', side: undefined, message: 'Goodbye.' } as const
  const control =
    (...frames) =>
    (writer) => {
      for (const frame of frames) writer.control({ stream: 0, ...frame })
    }
  client.push(control({ kind: 'ping', id: 7 }, { kind: 'window', stream: 1, credit: 65_536 }))
  client.push(control({ kind: 'reset', stream: 1, mayHaveExecuted: true, refusal }))
  server.push(control({ kind: 'pong', id: 7 }, { kind: 'staples', staples: utf8('[]') }, { kind: 'drain' }))
  server.push(control({ kind: 'close', lastStream: 1, refusal }))
  return {
    packet_id: schedule.packetId(keys.connectionId, 1),
    client: traceRecords(keys, schedule.trafficSecret(keys, 'client'), client),
    server: traceRecords(keys, schedule.trafficSecret(keys, 'server'), server),
  }
}

/** Each side renews twice, in records of the smallest size: the first is refused, and the second accepted. */
export async function traceRenewals(keys, identities) {
  const small = { ...keys, packet: 1024 }
  const refusal = { code: 'REFUSED', side: 'peer', message: 'Not yet.' } as const
  async function trace(sender) {
    const staples = utf8(sender === 'server' ? '[]' : '')
    const writer = new RecordWriter(small, schedule.trafficSecret(keys, sender), { limits, padding: 0 })
    const renewals = []
    for (const number of [0, 1]) {
      const renewal = await signRenewal({ keys, sender, number }, identities[sender], staples)
      writer.renewal(renewal)
      writer.control({ kind: 'renewalAck', stream: 0, refusal: number === 0 ? refusal : undefined })
      renewals.push({ number, staples, signature: decodeRenewal(renewal).signature, records: concat(...writer.take()) })
    }
    return renewals
  }
  return { client: await trace('client'), server: await trace('server') }
}

export function traceExchange(keys, now: number) {
  const steps = conversation(now)
  const opening = { connectionId: keys.connectionId, number: 5, salt: arbitrary('client salt', 16) }
  const serverSalt = arbitrary('server salt', 16)
  const client = traceRecords(keys, schedule.requestSecret(keys, opening), steps.client)
  const digest = schedule.requestDigest(client[0].message)
  return {
    number: opening.number,
    client_salt: opening.salt,
    server_salt: serverSalt,
    request_digest: digest,
    packet_id: schedule.packetId(keys.connectionId, opening.number),
    exchange: encodeExchange(opening),
    reply: encodeReply(serverSalt),
    client,
    server: traceRecords(keys, schedule.responseSecret(keys, opening, digest, serverSalt), steps.server),
  }
}

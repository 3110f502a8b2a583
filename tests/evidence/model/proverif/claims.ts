// What ProVerif must prove, and the flaws for which it must find an attack instead.

/** Each pair is a text of the model, and what replaces it wherever it stands. */
export type Edits = readonly (readonly [from: string, to: string])[]

const SERVER_SIGNATURE = 'verify(serverKey, ACCEPT, t2, signature)'
const CLIENT_SIGNATURE = 'verify(clientKey, INIT, t6, signature)'
const T1 = 'hash((hash(opening), picked, gy, wrapped))'
const BOTH_HALVES = 'extract(t1, (kem, dh))'
const LOGGED = '(peer, asked, response(peer, me))'
const REQUEST_SECRET = 'derive(ss, HTTP_REQUEST, (number, salt))'
const RESPONSE_SECRET = 'derive(ss, HTTP_RESPONSE, (number, salt, hash(first), serverSalt))'
const SIGNED_PART = '= (binding, role, number, chain).'

export const FLAWS = {
  CLIENT_SKIPS_SIGNATURE: [[SERVER_SIGNATURE, 'true']],
  CLIENT_SKIPS_NAME: [['(=host, serverKey', '(anyName: name, serverKey']],
  SERVER_SKIPS_SIGNATURE: [[CLIENT_SIGNATURE, 'true']],
  CLIENT_SIGNS_NO_TRANSCRIPT: [['INIT, t6', 'INIT, EMPTY']],
  TRANSCRIPT_OMITS_PATH: [[T1, 'let message(rest, gx, e) = opening in hash((gx, e, picked, gy, wrapped))']],
  TRANSCRIPT_OMITS_PICKS: [[T1, 'hash((hash(opening), gy, wrapped))']],
  TRANSCRIPT_OMITS_KEY_ID: [['hash((t4, id, echoed))', 'hash((t4, id))']],
  SERVER_REPEATS_ITS_SHARE: [
    ['new y[]: exponent; new kem[e]: bitstring; new id[]: bitstring;', ''],
    ['let server(', 'free y: exponent [private]. free kem, id: bitstring [private]. let server('],
  ],
  SERVER_TAKES_HSF_TWICE: [['in(net, stores:', '!in(net, stores:']],
  SERVER_TAKES_A_RECORD_TWICE: [['in(net, (context:', '!in(net, (context:']],
  CLIENT_BELIEVES_ALERT: [['open(verdictKey(hs, t8, salt), verdictData(extensions), sealedVerdict)', 'sealedVerdict']],
  VERDICT_OMITS_EXTENSIONS: [['bitstring) = extensions.', 'bitstring) = EMPTY.']],
  CLIENT_BELIEVES_EVERY_VERDICT: [[' && extensions = NEVER_STORED', '']],
  SERVER_DISOWNS_A_STORED_SESSION: [['outcome, EMPTY)', 'outcome, NEVER_STORED)']],
  SERVER_JUDGES_A_STORED_SESSION: [['outcome, EMPTY)', 'JUDGMENT, EMPTY)']],
  PONG_BEFORE_JUDGING: [['if stores = false then (', 'answerPing(id, ss) | if stores = false then (']],
  CLIENT_BELIEVES_ANY_PONG: [['openRecord(derive(ss, DOWNSTREAM, pongContext), id, 0, pong)', 'pong']],
  LOG_UNDER_SERVER_KEY: [
    ['event Answered(peer,', `out(net, seal((keyOf(me), EMPTY), EMPTY, ${LOGGED})); event Answered(peer,`],
  ],
  CLIENT_TRUSTS_OWN_KEY: [
    [SERVER_SIGNATURE, 'let (k: pkey, =t2) = inspect(signature) in k = serverKey || k = pk(keyOf(me))'],
  ],
  SERVER_TRUSTS_OWN_KEY: [
    ['proven(chain: bitstring,', 'proven(me: name, chain: bitstring,'],
    ['proven(chain, ', 'proven(me, chain, '],
    [CLIENT_SIGNATURE, '(let (k: pkey, =t6) = inspect(signature) in k = clientKey || k = pk(keyOf(me)))'],
  ],
  X25519_ALONE: [[BOTH_HALVES, 'extract(t1, (EMPTY, dh))']],
  ML_KEM_ALONE: [[BOTH_HALVES, 'extract(t1, (kem, EMPTY))']],
  CHAIN_IN_THE_CLEAR: [['event Finished(me,', 'out(net, ourChain); event Finished(me,']],
  // Both ends also stop there, which only takes moves from the attacker, and ends the search much sooner.
  PSEUDONYM_IN_THE_CLEAR: [
    ['event Finished(me,', 'out(net, derive(ourChain, SESSION, EMPTY)); if false then event Finished(me,'],
    ['in(net, stores:', 'if false then in(net, stores:'],
  ],

  REQUEST_KEY_IS_PUBLIC: [[REQUEST_SECRET, 'derive(channelBinding(ss), HTTP_REQUEST, (number, salt))']],
  RESPONSE_KEY_IS_PUBLIC: [['derive(ss, HTTP_RESPONSE', 'derive(channelBinding(ss), HTTP_RESPONSE']],
  REQUEST_KEY_OMITS_NUMBER: [[REQUEST_SECRET, 'derive(ss, HTTP_REQUEST, salt)']],
  REQUEST_KEY_OMITS_SALT: [[REQUEST_SECRET, 'derive(ss, HTTP_REQUEST, number)']],
  RESPONSE_KEY_OMITS_REQUEST: [[RESPONSE_SECRET, 'derive(ss, HTTP_RESPONSE, serverSalt)']],
  NO_REPLAY_WINDOW: [['event Marked(id, number, run);', '']],

  BINDING_IS_THE_SECRET: [['derive(ss, CHANNEL_BINDING, EMPTY)', 'ss']],
  UPDATE_CAN_BE_UNDONE: [['fun update(bitstring): bitstring.', 'fun update(bitstring): bitstring [data].']],
  UPDATE_FORGETS_THE_SECRET: [['update(s)', 'update(EMPTY)']],
  SESSION_SECRET_IS_KEPT: [['out(net, update(s))', 'out(net, (update(s), ss))']],
  ONE_TRAFFIC_SECRET: [['derive(ss, direction, EMPTY)', 'derive(ss, CLIENT_TRAFFIC, EMPTY)']],
  RECORDS_OMIT_SEQUENCE: [['= (id, sequence).', '= id.']],

  RENEWAL_SKIPS_SIGNATURE: [['verify(k, RENEW, signedPart(binding, role, number, chain), signature)', 'true']],
  RENEWAL_OMITS_BINDING: [[SIGNED_PART, '= (role, number, chain).']],
  RENEWAL_OMITS_ROLE: [[SIGNED_PART, '= (binding, number, chain).']],
  RENEWAL_OMITS_NUMBER: [[SIGNED_PART, '= (binding, role, chain).']],
  RENEWAL_OMITS_CHAIN: [[SIGNED_PART, '= (binding, role, number).']],
  RENEWAL_SHARES_A_CONTEXT: [['(k, RENEW,', '(k, INIT,']],
  RENEWAL_SKIPS_SUBJECT: [['=subject,', 'anySubject: name,']],
  RENEWAL_SKIPS_AUTHORITY: [['(=issuer,', '(anyIssuer: authority,']],
} satisfies Record<string, Edits>

export type Flaw = keyof typeof FLAWS

export interface Scenario {
  model: string
  /** Processes of roles.pvl. */
  threat?: string
  /** The queries that hold, by their names in the model, each with the flaws that must break it. */
  holds: Record<string, [Flaw, ...Flaw[]]>
}

/** What holds while one half of the hybrid group is broken. The flaw is to rely on that half alone. */
const halfBroken = (threat: string, flaw: Flaw): Scenario[] => [
  { model: 'handshake.pv', threat: `${threat} | laterTheft`, holds: { request: [flaw], response: [flaw] } },
  { model: 'privacy.pv', threat: `${threat} | laterTheft`, holds: { name: ['LOG_UNDER_SERVER_KEY'] } },
  { model: 'privacy.pv', threat, holds: { name: [flaw] } },
  {
    model: 'handshake.pv',
    threat,
    holds: {
      ran: [flaw],
      read: [flaw],
      verdict: [flaw],
      client: ['SERVER_SKIPS_SIGNATURE'],
    },
  },
]

/** Where there is a threat, the first flaw of the first query is one that does no harm without it. */
export const SCENARIOS: Scenario[] = [
  {
    model: 'handshake.pv',
    holds: {
      request: ['CLIENT_SKIPS_SIGNATURE', 'CLIENT_SKIPS_NAME'],
      response: ['SERVER_SKIPS_SIGNATURE'],
      server: ['TRANSCRIPT_OMITS_PATH', 'TRANSCRIPT_OMITS_PICKS'],
      client: [
        'CLIENT_SIGNS_NO_TRANSCRIPT',
        'TRANSCRIPT_OMITS_KEY_ID',
        'SERVER_REPEATS_ITS_SHARE',
        'SERVER_TAKES_HSF_TWICE',
      ],
      verdict: ['CLIENT_BELIEVES_ALERT', 'VERDICT_OMITS_EXTENSIONS'],
      unrun: [
        'VERDICT_OMITS_EXTENSIONS',
        'CLIENT_BELIEVES_EVERY_VERDICT',
        'SERVER_DISOWNS_A_STORED_SESSION',
        'SERVER_JUDGES_A_STORED_SESSION',
        'SERVER_TAKES_HSF_TWICE',
      ],
      pong: ['PONG_BEFORE_JUDGING', 'CLIENT_BELIEVES_ANY_PONG'],
      ran: ['SERVER_SKIPS_SIGNATURE', 'SERVER_TAKES_A_RECORD_TWICE'],
      read: ['CLIENT_SKIPS_SIGNATURE'],
    },
  },
  {
    model: 'handshake.pv',
    threat: 'laterTheft',
    holds: { request: ['LOG_UNDER_SERVER_KEY'], response: ['LOG_UNDER_SERVER_KEY'] },
  },
  {
    model: 'handshake.pv',
    threat: 'stolenClientKey',
    holds: {
      request: ['CLIENT_TRUSTS_OWN_KEY'],
      verdict: ['CLIENT_TRUSTS_OWN_KEY'],
      read: ['CLIENT_TRUSTS_OWN_KEY'],
    },
  },
  {
    model: 'handshake.pv',
    threat: 'stolenServerKey',
    holds: { client: ['SERVER_TRUSTS_OWN_KEY'], response: ['SERVER_TRUSTS_OWN_KEY'], ran: ['SERVER_TRUSTS_OWN_KEY'] },
  },
  { model: 'privacy.pv', holds: { name: ['CHAIN_IN_THE_CLEAR', 'CLIENT_SKIPS_SIGNATURE'] } },
  { model: 'privacy.pv', threat: 'laterTheft', holds: { name: ['LOG_UNDER_SERVER_KEY'] } },
  { model: 'unlinkability.pv', holds: { equivalence: ['PSEUDONYM_IN_THE_CLEAR'] } },
  ...halfBroken('brokenX25519', 'X25519_ALONE'),
  ...halfBroken('brokenMlKem', 'ML_KEM_ALONE'),
  {
    model: 'exchanges.pv',
    holds: {
      request: ['REQUEST_KEY_IS_PUBLIC'],
      response: ['RESPONSE_KEY_IS_PUBLIC'],
      whole: ['REQUEST_KEY_OMITS_SALT'],
      once: ['NO_REPLAY_WINDOW', 'REQUEST_KEY_OMITS_NUMBER'],
      read: ['RESPONSE_KEY_OMITS_REQUEST'],
    },
  },
  {
    model: 'stream.pv',
    holds: {
      before: ['UPDATE_CAN_BE_UNDONE', 'SESSION_SECRET_IS_KEPT'],
      after: ['UPDATE_FORGETS_THE_SECRET', 'BINDING_IS_THE_SECRET'],
      order: ['ONE_TRAFFIC_SECRET', 'RECORDS_OMIT_SEQUENCE'],
    },
  },
  {
    model: 'renewal.pv',
    holds: {
      signed: [
        'RENEWAL_SKIPS_SIGNATURE',
        'RENEWAL_OMITS_BINDING',
        'RENEWAL_OMITS_ROLE',
        'RENEWAL_OMITS_NUMBER',
        'RENEWAL_OMITS_CHAIN',
        'RENEWAL_SHARES_A_CONTEXT',
      ],
      holder: ['RENEWAL_SKIPS_SUBJECT', 'RENEWAL_SKIPS_AUTHORITY'],
    },
  },
]

/** Queries that say that an honest run never ends. Were one true, its model would prove everything by doing nothing. */
export const ENDINGS = [
  { model: 'handshake.pv', query: 'end' },
  { model: 'handshake.pv', query: 'anonymousEnd' },
  { model: 'handshake.pv', query: 'clearedEnd' },
  { model: 'handshake.pv', query: 'pongEnd' },
  { model: 'exchanges.pv', query: 'end' },
  { model: 'stream.pv', query: 'end' },
  { model: 'renewal.pv', query: 'end' },
]

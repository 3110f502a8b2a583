// The mutants that no test kills, each with the reason why none needs to. Any other survivor fails the run.

/** With these, no input has another outcome. */
const EQUIVALENT = {
  'xssl/certificate/file-kind.ts': {
    '!(error instanceof XttpsError) -> false': 'The parser throws no other type.',
  },
  'xssl/path/condition.ts': {
    "'kind' in member || 'of' in member -> true":
      'A check that holds is kept and counted, where it would be dropped and subtracted.',
  },
  'xssl/path/search.ts': {
    'anchor.identity_hash === start.identity_hash -> true': 'The fingerprints, compared next, cover the key.',
  },
  'xssl/revocation/following/feed.ts': {
    'evidence !== undefined -> true': 'A download that succeeds leaves a list.',
  },
  'xssl/revocation/following/pending-notices.ts': {
    'this.#announced !== undefined -> true': 'Undefined is greater than no number.',
  },
  'xssl/revocation/documents/signed.ts': {
    'usage.length !== 1 -> false': 'The schema lets the usage `status` stand only alone.',
  },
  'xssl/revocation/knowledge/staples.ts': {
    "staple.type === 'revocation-list' && staple.entries.length * MIN_ENTRY_BYTES > room -> false":
      'The exact size is checked next.',
    "list.type !== 'revocation-list' -> false": 'Its caller has tested the type.',
  },
  'xssl/trust/paths.ts': {
    '!top -> false': 'The search always reaches its start.',
  },
  'xssl/trust/pins.ts': {
    'name === undefined -> false': 'Normalising then throws, and the catch gives the same value.',
  },
  'xssl/verifier.ts': {
    'failure -> false':
      'A chain that fails is impaired, so it is judged again on the next line and refused for the same cause.',
  },
  'xttps/client/http/post.ts': {
    '!this.over -> false (2)': '`abort`, which it guards, tests the same.',
  },
  'xttps/client/http/dial.ts': {
    'early -> false': 'A handshake over HTTP takes one early request.',
    '!(bytes instanceof Uint8Array) -> false': 'Only a request with a small body in memory is sent early.',
  },
  'xttps/client/handshake.ts': {
    'error instanceof XttpsError -> true': 'Other errors have none of these codes.',
  },
  'xttps/node/protect/bridge.ts': {
    "name !== 'content-length' -> true": 'The length that is added later takes its place.',
  },
  'xttps/server/http/answer.ts': {
    'type !== MessageType.HPW && type !== MessageType.HSK -> false': 'Decoding it as HSK gives the same error.',
  },
  'xttps/server/stream/connection.ts': {
    'this.closed -> false': 'The objection that closed the connection also refuses the stream.',
  },
  'xttps/protocol/records/traffic-key.ts': {
    'record.length < RECORD_OVERHEAD -> false': 'A shorter record has the wrong header, or no room for a tag.',
  },
  'xttps/server/revalidation.ts': {
    'server === by -> false': 'An endpoint has the same trust as itself, and can end its own requests.',
  },
  'xttps/stores/memory-store.ts': {
    'this.#pending.delete(id) -> true': 'The entry has just been found.',
    'this.#live(id) !== undefined -> true': '`#live` has removed an expired entry, so removing it again gives false.',
    'this.#remove(id) -> true': 'The entry has just been found.',
  },
  'xttps/protocol/wire/message.ts': {
    'chunk.length === 0 -> false': 'An empty chunk adds nothing.',
  },
}

const WORDING = 'The input is refused either way. Only the explanation changes.'
const WORK = 'It saves work or waiting. The verdict is the same without it.'
const AGAIN = 'It skips tidying up, or acting on, something that has already ended.'
const STRICTER = 'It is an allowance. Without it, more is refused.'
const FAULT = 'It lets a fault of the program out as it is. No input causes one, and none is accepted by it.'
const OWN_STAPLES = 'It chooses what a server staples, and when. Clients judge every staple for themselves.'
const RECONNECTS = 'It chooses when a solved challenge is sent once more. The server spends it once.'

/** These look like guards, and change something, but keep nothing out. */
const NO_SECURITY_CHECK = {
  'xssl/certificate/file-kind.ts': {
    'value.some((item) => item?.public_key !== undefined) -> true': WORDING,
    '/^30|^06092a864886f70d0107/.test(content) -> true': WORDING,
  },
  'xssl/path/condition.ts': {
    'candidates.length - index < left -> false': WORK,
  },
  'xssl/trust/validate.ts': {
    '!(error instanceof XttpsError) -> false': FAULT,
  },
  'xssl/revocation/following/feed.ts': {
    'this.#running && !isNew -> false': WORK,
    'this.#notices.waitLeft(now) > 0 -> true': WORK,
    'signal?.aborted -> false': WORDING,
    '!evidence.offline -> true': WORK,
  },
  'xssl/revocation/knowledge/state-writer.ts': {
    'this.#merged && equalBytes(stored, this.#merged) -> false': WORK,
    '!(cause instanceof XttpsError) -> false': FAULT,
    'this.#state.name === undefined -> false': WORDING,
  },
  'xssl/revocation/knowledge/state.ts': {
    '!(cause instanceof XttpsError) -> false': FAULT,
    "cause.code !== 'MALFORMED' -> false": WORDING,
  },
  'xssl/revocation/knowledge/revocations-by-signer.ts': {
    'this.#bySerial.size <= most -> false': WORK,
  },
  'xssl/revocation/knowledge/scheduler.ts': {
    '!this.#dueAt.has(task) -> false': AGAIN,
    'this.#timer && this.#timer.at <= at && now - this.#timer.at < OVERDUE -> false': WORK,
  },
  'xssl/revocation/knowledge/presentation.ts': {
    'this.#closed -> false': AGAIN,
    'this.#scope.closed -> false': AGAIN,
  },
  'xssl/revocation/following/service-client.ts': {
    'status === 304 -> false': STRICTER,
  },
  'xssl/revocation/documents/signed.ts': {
    "error instanceof XttpsError && error.code === 'EVIDENCE_INVALID' -> false": WORDING,
  },
  'xssl/revocation/knowledge/standing.ts': {
    'moment > now -> true': WORK,
    'this.#seenAlerts === this.#registry.alerts && now < this.#refreshAt -> false': WORK,
    'this.#scope.closed -> false': AGAIN,
    'now > entry.validTo -> false': WORK,
    'this.#isSettledWithout(fetches) -> false': WORK,
    'now < stapledUntil -> false': WORK,
  },
  'xssl/revocation/knowledge/staple-source.ts': {
    '!this.#isOverruled() -> true': OWN_STAPLES,
    'steadyClock() < this.#renewAt -> false': OWN_STAPLES,
    '!feed -> false': OWN_STAPLES,
    'registry.follows && canServe -> false': OWN_STAPLES,
    '!this.response(now) -> false': OWN_STAPLES,
    '!record -> false': OWN_STAPLES,
    "response.status === 'good' -> true": OWN_STAPLES,
    'now < endOf(evidence, Infinity, now) -> true': OWN_STAPLES,
  },
  'xssl/revocation/knowledge/staples.ts': {
    '!(error instanceof XttpsError) -> false': FAULT,
  },
  'xssl/revocation/following/subscription.ts': {
    'number === undefined -> false': 'A notice only prompts a fetch, and anybody can forge one.',
    'this.#stream !== stream -> false': AGAIN,
    'this.#stream !== stream -> false (2)': AGAIN,
  },
  'xssl/trust/apply.ts': {
    'error instanceof XttpsError -> true': FAULT,
  },
  'xssl/trust/paths.ts': {
    'issuer.subject === top?.issuer -> true': WORDING,
    'search.cut -> false': WORDING,
    'search.cut -> false (2)': WORDING,
    'endorsement.identity_hash === leaf.identity_hash -> true': WORDING,
    '!used.has(endorsement) -> true': WORDING,
    'introducers.includes(certificate) && isBoundTo(certificate, certificate) -> false': STRICTER,
  },
  'xssl/verifier.ts': {
    'signal.reason instanceof XttpsError -> false': WORDING,
  },
  'xttps/client/http/post.ts': {
    'status === 0 -> false': WORDING,
    'this.over -> false': AGAIN,
    'this.#outerEnded -> false': AGAIN,
  },
  'xttps/client/http/early.ts': {
    'this.over -> false': AGAIN,
    'this.#handedOver -> false': AGAIN,
    'this.over -> false (2)': AGAIN,
    'this.#handedOver -> false (2)': AGAIN,
    'rejection -> false': 'The outcome fails the handshake too, which discards every response.',
    '!this.sawVerdict -> false': 'Without it the request fails by a timeout, and not as cut short.',
  },
  'xttps/client/http/flights.ts': {
    'this.#abandoned -> false': AGAIN,
  },
  'xttps/client/handshake.ts': {
    'error.code === code -> true': RECONNECTS,
    "target.carrier === 'http' -> false": RECONNECTS,
    "!hasCode(error, 'CONNECTION_FAILED') -> false": RECONNECTS,
  },
  'xttps/client/early-work.ts': {
    'algorithm === USUAL.algorithm && bits <= USUAL.bits -> false': WORK,
  },
  'xttps/client/resending.ts': {
    "cause === 'REQUEST_STALE' && elapsed > UPLOAD_DELAY && (lengthOf(body) ?? Infinity) > PIECE -> false": WORDING,
    'spent -> false': WORDING,
  },
  'xttps/node/protect/bridge.ts': {
    'await new Promise((resolve) => outgoing.write(chunk, resolve)) -> false': AGAIN,
  },
  'xttps/node/protect/upgrades.ts': {
    '!ws -> false': WORDING,
  },
  'xttps/server/handshakes.ts': {
    'staples instanceof Uint8Array -> true': OWN_STAPLES,
    'stapled -> true': OWN_STAPLES,
    'equalBytes(sha256(staples), stapled) -> true': OWN_STAPLES,
    'server.closing -> false': 'It keeps an accepted session out of a table that is being emptied.',
  },
  'xttps/server/http/reply.ts': {
    '!body -> false': WORK,
    'body.fits(PIECE) -> false': WORK,
    'this.#over -> false': AGAIN,
    'this.#over -> false (2)': AGAIN,
  },
  'xttps/transport/body/sealed-body.ts': {
    '!this.open -> false': AGAIN,
  },
  'xttps/client/stream/connection.ts': {
    'rejection -> false': 'The outcome fails the handshake too, which discards every response.',
    'this.over -> false': AGAIN,
    'this.over -> false (2)': AGAIN,
  },
  'xttps/transport/stream/connection.ts': {
    'this.#closed -> false': AGAIN,
    'this.#closed -> false (2)': AGAIN,
    'this.#closed -> false (3)': AGAIN,
    'parts.length === 0 -> false': WORK,
  },
  'xttps/transport/stream/message-link.ts': {
    'this.#failure -> false': AGAIN,
    'this.#peerClosed -> false': AGAIN,
    'this.#cancelLinger -> false': AGAIN,
  },
  'xttps/server/stream/connection.ts': {
    "frame.kind === 'pong' -> false": STRICTER,
    'objection -> false': 'It tells the `onRefusal` hook. The refusal itself is on the next line.',
  },
  'xttps/transport/stream/stream.ts': {
    'this.over -> false': AGAIN,
    'this.over -> false (2)': AGAIN,
    '!due && now - this.#reportedAt < REPORT_INTERVAL -> false': WORK,
    'outbox.fits(this.#credit) && !this.connection.congested -> false': WORK,
    '!this.inbox.open && (!this.#outbox || this.#outbox.done) -> false': WORK,
  },
  'xttps/platform/websocket-link.ts': {
    'this.#closed -> false': AGAIN,
  },
  'xttps/server/server-identity.ts': {
    'trust.digest !== this.#trustDigest -> false': OWN_STAPLES,
  },
  'xttps/server/exchange.ts': {
    "method !== 'GET' -> true": WORK,
    '!/^(?:get|head)$/i.test(method) -> true': 'It says whether a Request may be given a body.',
    'this.#abortReason -> false': AGAIN,
  },
  'xttps/server/server-session.ts': {
    'this.#settle(this.#identity.objection()) -> false': AGAIN,
    'this.subscribers.size === 0 -> false': OWN_STAPLES,
    'this.#ended -> false': AGAIN,
  },
  'xttps/server/session-table.ts': {
    'now - this.#sweptAt < SWEEP_INTERVAL / 2 -> false': WORK,
  },
  'xttps/stores/memory-store.ts': {
    'this.#spent.size + this.#pending.size + this.#sessions.size > 0 -> false':
      'It keeps the timer that frees memory early. Reads check expiry, and writes sweep.',
  },
}

const entriesOf = (byFile, kind) =>
  Object.entries(byFile).flatMap(([file, reasons]) =>
    Object.entries(reasons).map(([mutant, reason]) => [`${file}: ${mutant}`, { kind, reason }]),
  )

export const SURVIVORS = new Map([
  ...entriesOf(EQUIVALENT, 'equivalent'),
  ...entriesOf(NO_SECURITY_CHECK, 'no security check'),
])

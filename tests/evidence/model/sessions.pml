/*
 * One request over the HTTP carrier: a client that retries, two instances, and the store that they share.
 *
 * Cryptography is taken as perfect: nobody forges or alters a sealed message, and a reply opens only for the exchange
 * that it answers. All else is the network's. A message once sent is a flag that stays set, and whoever is idle may
 * act on it at any time, any number of times, or never. That is loss, delay, reordering and duplication at once. The
 * server's alerts are not modelled, because the client may meet any alert at any moment.
 *
 * An early request leaves in one POST with HSF. The network can cut that POST in two, or join two, so sending it sets
 * both flags, and sending the same bytes again changes nothing. At each POST an instance is either an old one, which
 * takes no early requests, or a new one.
 *
 * A proxy's 502, 503 or 504 may come at any moment too, before or after an instance has acted. The copies that a client
 * makes of a handshake flight or a ping are the same bytes, so they set no new flag.
 *
 * Each #ifdef puts in one flaw, for which the checker must find a counterexample. Where a name does not say it all:
 *
 *   *_NOT_ATOMIC                   `spendChallenge`, `takePending` or `admit` tests and writes in two steps
 *   WINDOW_FORGETS                 a number below the replay window is admitted
 *   STORE_ROLLS_BACK               the store keeps a session and loses its marks, as after a restore
 *   REFUSAL_BEFORE_ADMISSION       an instance seals "did not run" without having marked the number
 *   EARLY_*                        it runs an early request, or seals "did not run", although another marked its number
 *   REJECTION_WITHOUT_TAKING       it seals a verdict without having taken the pending handshake
 *   STORES_BEFORE_JUDGING          the session is in the store before its client is accepted
 *   CLIENT_BELIEVES_*              the client takes an alert, or a verdict such as OVERLOADED, to mean "did not run"
 *   CLIENT_FORGETS_ATTEMPT         it reports on its last attempt alone
 *   PROXY_FAILURE_*                after a 502, it reports "did not run", or sends an unsafe request again
 *   COPY_*                         it seals the copy of an early request anew, or takes the copy's alert for the outcome
 *   RETRY_*                        after an old instance's alert, it sends something other than the same bytes
 */

#define ATTEMPTS 4 /* MAX_ATTEMPTS in xttps/client/resending.ts */
#define SESSIONS 2
#define WINDOW 2   /* REPLAY_WINDOW, scaled down so that numbers do fall out of it */
#define NUMBERS 3

typedef Window { short highest = -1; bool seen[WINDOW] }

/* The store: xttps/stores/store.ts. A handshake and the session that comes of it have one index. */
bool spent[SESSIONS], pending[SESSIONS], live[SESSIONS];
Window windows[SESSIONS];

/* The network. An exchange is known by its session and its request number. `hsk` is also an HPW with an early proof. */
#define EXCHANGE(session, number) ((session) * NUMBERS + (number))
bool hsk[SESSIONS], hsr[SESSIONS], hsf[SESSIONS];
/* Refusing verdicts are `rejected` if they judge the client or say "never stored", and otherwise `failed`. */
bool accepted[SESSIONS], rejected[SESSIONS], failed[SESSIONS];
bool request[SESSIONS * NUMBERS], refusal[SESSIONS * NUMBERS];

/* What the properties speak of. */
bool safe;              /* GET, HEAD, OPTIONS, or opted in with `resend` */
bool hasRun;
bool reportedAsNotRun;  /* the caller got mayHaveExecuted: false */
bool ranEarly, bounced; /* set only to show that these things happen */

#define work_is_spent_once(session) (!hsr[session])
#define unsafe_runs_once (safe || !hasRun)
#define not_run_is_true (!(reportedAsNotRun && hasRun))

/* xttps/protocol/replay-window.ts */
#define TOO_OLD(session, number) (number <= windows[session].highest - WINDOW)
#define SEEN(session, number) (number <= windows[session].highest && windows[session].seen[number % WINDOW])
#ifdef WINDOW_FORGETS
#define FRESH(session, number) (live[session] && (TOO_OLD(session, number) || !SEEN(session, number)))
#else
#define FRESH(session, number) (live[session] && !TOO_OLD(session, number) && !SEEN(session, number))
#endif

inline mark(session, number) {
  do
  :: windows[session].highest < number ->
     windows[session].highest++;
     windows[session].seen[windows[session].highest % WINDOW] = false
  :: else -> break
  od;
  windows[session].seen[number % WINDOW] = true
}

inline empty_window(session) {
  windows[session].highest = -1;
  windows[session].seen[0] = false;
  windows[session].seen[1] = false
}

/* A store operation that tests and then writes. Only `atomic` keeps the other instance from coming between the two. */
#ifdef SPEND_NOT_ATOMIC
#define SPEND
#else
#define SPEND atomic
#endif
#ifdef TAKE_NOT_ATOMIC
#define TAKE
#else
#define TAKE atomic
#endif
#ifdef ADMIT_NOT_ATOMIC
#define ADMIT
#else
#define ADMIT atomic
#endif

/* continueHandshake in xttps/server/http/answer.ts */
inline answer_hsk(session) {
  SPEND { hsk[session] && !spent[session] -> spent[session] = true };
  atomic { assert(work_is_spent_once(session)); pending[session] = true; hsr[session] = true }
}

/* SealedStore.createSession, which learns that it is full only after it has stored the session. */
inline turn_away(session) {
  atomic {
    if
    :: FRESH(session, 0) -> d_step { mark(session, 0) }; rejected[session] = true
#ifdef FULL_STORE_DOES_NOT_LOOK
    :: rejected[session] = true
#endif
    :: !FRESH(session, 0) -> failed[session] = true
    fi;
    crowded = false
  }
}

/*
 * finishHandshake. createSession refuses an ID that it holds, but cannot know one that it has deleted. An instance can
 * fail after it has stored the session: it is shutting down, its own table is full, or the store's answer is lost. By
 * then another instance may have run the early request.
 */
inline answer_hsf(session) {
  TAKE { hsf[session] && pending[session] -> pending[session] = false };
  atomic {
    if
    :: rejected[session] = true
    :: !live[session] -> live[session] = true; if :: accepted[session] = true :: failed[session] = true :: crowded = true fi
#ifdef STORES_BEFORE_JUDGING
    :: live[session] = true; rejected[session] = true
#endif
    fi
  };
  if
  :: crowded -> turn_away(session)
  :: else
  fi
}

inline run_route() {
  atomic { assert(unsafe_runs_once); hasRun = true; assert(not_run_is_true) }
}

/*
 * answerExchange in xttps/server/http/exchange.ts. An instance may have the session's keys in its cache long
 * after the store has lost them, so it is taken to have them always. Once admitted, a request runs or is refused
 * under seal, for any reason: revocation, expiry, a stale timestamp, overload.
 */
inline answer_exchange(session, number) {
  ADMIT { request[EXCHANGE(session, number)] && FRESH(session, number) -> d_step { mark(session, number) } };
  if
  :: run_route()
  :: refusal[EXCHANGE(session, number)] = true
  fi
}

/* A new instance, on HSF and an exchange in one POST. It does what it would do for two, and others may come between. */
inline answer_early(session) {
  if
  :: accepted[session] && request[EXCHANGE(session, 0)] ->
     if
#ifdef EARLY_SKIPS_ADMISSION
     :: d_step { mark(session, 0) }; run_route()
#endif
#ifdef EARLY_REFUSES_A_REPLAY
     :: atomic { !FRESH(session, 0) -> refusal[EXCHANGE(session, 0)] = true }
#endif
#ifdef SHOW_EARLY
     :: atomic { FRESH(session, 0) -> ranEarly = true; mark(session, 0); run_route() }
#endif
     :: answer_exchange(session, 0)
     :: skip /* an alert follows the verdict */
     fi
  :: skip /* the verdict alone */
  fi
}

inline answer_any(session) {
  if
  :: answer_hsk(session)
  :: answer_hsf(session); answer_early(session)
#ifdef SHOW_RETRY
  /* An old instance answers that POST with MALFORMED, and consumes nothing. */
  :: atomic { pending[session] && request[EXCHANGE(session, 0)] -> bounced = true }
#endif
#ifdef REJECTION_WITHOUT_TAKING
  :: atomic { hsf[session] && pending[session] -> rejected[session] = true }
#endif
  :: answer_exchange(session, 0)
  :: answer_exchange(session, 1)
  :: answer_exchange(session, 2)
#ifdef REFUSAL_BEFORE_ADMISSION
  :: atomic { request[EXCHANGE(session, 0)] -> refusal[EXCHANGE(session, 0)] = true }
#endif
  fi
}

active [2] proctype instance() {
  bool crowded;
  do
  :: answer_any(0)
  :: answer_any(1)
  od
}

/* Expiry, eviction, termination, a client's goodbye, or a store that restarts and forgets everything. */
inline lose(session) {
  if
  :: atomic { pending[session] -> pending[session] = false }
  :: atomic { live[session] -> live[session] = false; empty_window(session) }
#ifdef STORE_ROLLS_BACK
  :: atomic { live[session] -> empty_window(session) }
#endif
  fi
}

active proctype store() {
  do
  :: lose(0)
  :: lose(1)
  od
}

/*
 * Origin.send in xttps/client/origin.ts. It may do more than the code does, which can only add counterexamples: it
 * retries whatever the error's code, may give up at any point, and may leave a session at any attempt.
 */
active proctype client() {
  byte attempt = 1, current, next, awaited;
  bool ran, mayHaveExecuted, byProxy;
  if :: skip :: safe = true fi;

shake_hands:
  hsk[current] = true;
  if
  :: atomic { hsr[current] -> hsf[current] = true }
  :: atomic { hsr[current] -> hsf[current] = true; request[EXCHANGE(current, 0)] = true; next = 1; goto early }
  :: goto leave_session
  fi;
  if :: accepted[current] -> goto send :: goto leave_session fi;

/*
 * finishWithEarlyRequest in xttps/client/http/early.ts. Its outcome `answered` is `goto await_reply`, `did not run` is
 * `ran = false`, and `unknown` is `ran = true`.
 */
early:
  atomic {
    if
    :: rejected[current] -> ran = false; goto settle
#ifdef CLIENT_BELIEVES_EVERY_VERDICT
    :: failed[current] -> ran = false; goto settle
#endif
    :: accepted[current] -> goto await_reply
#ifdef SHOW_EARLY
    :: accepted[current] && ranEarly -> assert(!ranEarly)
#endif
    /* The verdict is late, so a ping takes the next number. After its pong, the early POST is one like any other. */
    :: next == 1 && FRESH(current, 1) ->
       mark(current, 1); next++;
       if
       :: goto early /* the pong is lost or late */
       :: goto await_reply
#ifdef SHOW_PONG
       :: !accepted[current] && hasRun -> assert(next < 2)
#endif
#ifdef PONG_SENDS_AGAIN
       :: goto send
#endif
       fi
    /* HedgedPoster sends the same POST again, which changes nothing here. These are ways to get that wrong. */
#ifdef COPY_TAKES_A_NEW_NUMBER
    :: next == 1 -> request[EXCHANGE(current, 1)] = true; next++; goto early
#endif
#ifdef COPY_ALERT_IS_BELIEVED
    :: !pending[current] -> ran = false; goto settle
#endif
    /* MALFORMED, from an old instance or a forger. The same HSF goes again, and then the same exchange. */
    :: goto send_separately
    /* Any other alert, such as STORE_NOT_SHARED for the key ID in HSF, a broken connection, or a verdict that failed. */
    :: ran = true; goto settle
    fi
  };

/* sendSeparately, in the same function. */
send_separately:
  atomic {
    if
    :: rejected[current] -> ran = false; goto settle
    :: accepted[current] -> goto await_reply
#ifdef SHOW_RETRY
    :: accepted[current] && bounced && hasRun -> assert(!bounced)
#endif
#ifdef RETRY_TAKES_A_NEW_NUMBER
    :: accepted[current] -> goto send
#endif
#ifdef RETRY_SHAKES_HANDS_AGAIN
    :: goto leave_session
#endif
#ifdef CLIENT_BELIEVES_MALFORMED
    :: goto fail
#endif
    /* SESSION_LOST above all: the first POST may be what took the pending handshake. */
    :: ran = true; goto settle
    fi
  };

send:
  atomic {
    if
    :: next == NUMBERS -> goto leave_session
    /* A ping, or another caller's request, takes a number and moves the window. */
    :: next < NUMBERS && FRESH(current, next) -> mark(current, next); next++; goto send
    :: next < NUMBERS -> request[EXCHANGE(current, next)] = true; awaited = next; next++
    fi
  };

await_reply:
  atomic {
    if
    :: refusal[EXCHANGE(current, awaited)] -> ran = false
    /* An alert, a broken connection, a proxy's error page, or a sealed reset of a request that did run. */
    :: ran = true
    /* A proxy's 502, 503 or 504. */
#ifdef PROXY_FAILURE_IS_BELIEVED
    :: byProxy = true; ran = false
#else
    :: byProxy = true; ran = true
#endif
#ifdef CLIENT_BELIEVES_ALERT
    :: ran = false
#endif
#ifdef SHOW_RECOVERY
    :: hasRun -> assert(!(!safe && current > 0 && attempt > 1)); goto done
#endif
    fi
  };

settle:
  atomic {
    awaited = 0;
#ifdef CLIENT_FORGETS_ATTEMPT
    mayHaveExecuted = ran;
#else
    mayHaveExecuted = mayHaveExecuted || ran;
#endif
    if
#ifdef PROXY_FAILURE_RESENDS_ALL
    :: byProxy && attempt < ATTEMPTS -> attempt++; ran = false; byProxy = false; goto send
#endif
    :: (!ran || safe) && attempt < ATTEMPTS ->
#ifdef SHOW_RESEND
       assert(!(byProxy && hasRun));
#endif
       attempt++; ran = false; byProxy = false; if :: goto send :: goto leave_session fi
    :: byProxy = false; goto fail
    fi
  };

leave_session:
  if
  :: atomic { current + 1 < SESSIONS -> current++; next = 0; goto shake_hands }
  :: goto fail
  fi;

fail:
  atomic { reportedAsNotRun = !mayHaveExecuted; assert(not_run_is_true) };
done:
  skip
}

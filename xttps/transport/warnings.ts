// What an endpoint tells its operator unasked.

import { checkOption } from '../../crypto-core/arguments.ts'
import type { XttpsError } from '../../crypto-core/error.ts'
import { contained } from '../../xssl/runtime/callbacks.ts'
import { steadyClock } from '../../xssl/runtime/clock.ts'

export type WarningHook = (warning: XttpsError) => unknown
/** Warnings with one `topic` count as repeats. By default that is the message. */
export type Warn = (warning: XttpsError, topic?: string) => void

const HOUR = 3_600_000
const MAX_TOPICS = 1000

/** When each topic was last reported, kept for each hook so that endpoints which share one do not repeat each other. */
const toldAt = /* @__PURE__ */ new WeakMap<WarningHook, Map<string, number>>()

function toConsole({ message, code }: XttpsError): void {
  console.warn(`XTTPS: ${message} [${code}]`)
}

/** A coming expiry is repeated once a day, and any other warning once an hour. */
export function warner(hook: WarningHook = toConsole): Warn {
  checkOption('`onWarning`', typeof hook === 'function', 'a function')
  const told = toldAt.get(hook) ?? new Map<string, number>()
  toldAt.set(hook, told)
  return (warning, topic = warning.message) => {
    const pause = warning.code === 'CERT_EXPIRING' ? 24 * HOUR : HOUR
    if (steadyClock() - (told.get(topic) ?? -Infinity) < pause) return
    if (told.size >= MAX_TOPICS) told.clear()
    told.set(topic, steadyClock())
    queueMicrotask(() => contained(hook)(warning))
  }
}

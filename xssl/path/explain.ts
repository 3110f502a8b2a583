import type { ErrorCode } from '../../crypto-core/error.ts'
import { formatTime } from '../certificate/time.ts'
import { quote } from '../json/text.ts'
import { type Condition, type EntryCheck, evaluate, type PathEntry } from './condition.ts'

/** A rule or path and how it fared. Labels are safe to print. */
export interface Explanation {
  readonly label: string
  readonly ok: boolean
  readonly code?: ErrorCode
  readonly children: readonly Explanation[]
}

function labelOf({ kind, subject, serial, validTo }: PathEntry): string {
  const what = kind === 'anchor' ? `trusted ${quote(subject)}` : `${kind} ${serial} of ${quote(subject)}`
  return `${what}, valid until ${formatTime(Math.max(0, validTo))}`
}

/** The tree of a condition with the verdict on each part. A failed check carries its reason. */
export function explain(condition: Condition, checkEntry: EntryCheck): Explanation {
  const error = evaluate(condition, checkEntry)
  const label = 'kind' in condition ? labelOf(condition) : condition.label
  const children = 'of' in condition ? condition.of.map((member) => explain(member, checkEntry)) : []
  if (!error) return { label, ok: true, children }
  return { label: 'of' in condition ? label : `${label}: ${error.message}`, ok: false, code: error.code, children }
}

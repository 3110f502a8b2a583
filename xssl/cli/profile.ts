import type { Profile } from '../authority/types.ts'
import type { Constraints } from '../certificate/types.ts'
import { parseJson } from '../json/parse.ts'
import { quote } from '../json/text.ts'
import { warn } from '../terminal/output.ts'
import { usageError } from '../terminal/run.ts'
import { spellingsOf } from '../trust/spellings.ts'

export interface ProfileFlags {
  dns?: string[]
  ip?: string[]
  role?: string[]
  usage?: string[]
  meta?: string[]
  validFor?: number
}

export interface ConstraintFlags {
  maxDepth?: number
  permitDns?: string[]
  permitIp?: string[]
  permitRole?: string[]
  permitSubject?: string[]
  excludeSubject?: string[]
  excludeDns?: string[]
  excludeIp?: string[]
}

export const CONSTRAINT_FLAGS = [
  'maxDepth',
  'permitDns',
  'permitIp',
  'permitRole',
  'permitSubject',
  'excludeSubject',
  'excludeDns',
  'excludeIp',
] as const

/** What the flags ask for a peer's certificate. A flag that was not given leaves no member. */
export function profileOf(flags: ProfileFlags): Omit<Profile, 'subject'> {
  const usage = flags.usage?.map((word) => {
    const known = (['client', 'server'] as const).find((each) => each === word.toLowerCase())
    if (!known) throw usageError(`${quote(word)} is no usage for a peer. Give --usage client, server or client,server.`)
    return known
  })
  const metadata = flags.meta && Object.fromEntries(flags.meta.flatMap(metadataEntries))
  const { dns, ip, role: roles, validFor } = flags
  return present({ dns, ip, roles, usage: usage && [...new Set(usage)], metadata, validFor }) ?? {}
}

export function constraintsOf(flags: ConstraintFlags): Constraints | undefined {
  if (flags.permitSubject || flags.excludeSubject) {
    warn('Peers of the first release refuse every chain under a constraint on subjects. Upgrade them first.')
  }
  return present({
    max_depth: flags.maxDepth,
    permit: present({
      dns: flags.permitDns,
      ip: flags.permitIp,
      roles: flags.permitRole,
      subjects: flags.permitSubject,
    }),
    exclude: present({
      dns: flags.excludeDns,
      ip: flags.excludeIp,
      // Peers compare a certificate's constraints as they are written, so a stray space would exclude nobody.
      subjects: flags.excludeSubject && spellingsOf(flags.excludeSubject),
    }),
  })
}

function metadataEntries(text: string): [string, unknown][] {
  const remedy = `Give --meta KEY=VALUE, or a JSON object such as '{"team":"ops"}'.`
  if (text.trimStart().startsWith('{')) {
    try {
      return Object.entries(parseJson(text) as object)
    } catch (error) {
      throw usageError(`--meta: ${error instanceof Error ? error.message : 'It is not JSON.'} ${remedy}`)
    }
  }
  const equals = text.indexOf('=')
  if (equals < 1) throw usageError(`${quote(text)} has no key and value. ${remedy}`)
  return [[text.slice(0, equals), text.slice(equals + 1)]]
}

/** The object without its undefined members, or nothing where none is left. */
function present<T extends object>(members: T): T | undefined {
  const entries = Object.entries(members).filter(([, value]) => value !== undefined)
  return entries.length > 0 ? (Object.fromEntries(entries) as T) : undefined
}

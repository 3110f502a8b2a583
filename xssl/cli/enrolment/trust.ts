// How `renew` and `enroll --watch` keep NAME.trust.json current. No trouble with it stops a certificate.

import { existsSync, statSync } from 'node:fs'
import { readdir } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { leafOf } from '../../certificate/chain.ts'
import { detectKind } from '../../certificate/file-kind.ts'
import type { Identity } from '../../certificate/identity.ts'
import type { AuthorityRoots } from '../../enrolment/current-root.ts'
import { isOutage } from '../../enrolment/exchange.ts'
import { type Following, keepFollowing } from '../../files/following.ts'
import { enrolledTrustOf, holdsOwnRootsAlone, staleTrustWarnings, trustPathOf } from '../../files/own-trust.ts'
import { readFile } from '../../files/read.ts'
import { TrustFollower } from '../../files/trust-follower.ts'
import { readTrustState, statePathOf } from '../../files/trust-state.ts'
import type { StatementSource } from '../../roots/fetch.ts'
import { type Lineage, leadersIn, remember } from '../../roots/lineage.ts'
import { note, warn } from '../../terminal/output.ts'
import { describeError } from '../../terminal/run.ts'
import type { Trust } from '../../trust/trust.ts'
import { isDirectoryPrefix, isOwnFile, prefixFor } from '../file-names.ts'
import type { Hook } from './hook.ts'

interface RenewFlags {
  url?: string
  trust?: string
  follow: boolean
}

function onError(error: unknown): undefined {
  warn(describeError(error))
}

function noteChange(path: string): void {
  note(`${path} now holds the authority's current roots.`)
}

function sourceFor(identity: Identity, { url }: RenewFlags): StatementSource {
  return { url, alsoAsk: url === undefined ? leafOf(identity).extensions.revocation?.url : undefined }
}

/** `enroll` has never marked its file, so the content tells whether somebody else made it. */
function fileToFollow(identityFile: string, identity: Identity, { follow }: RenewFlags): string | undefined {
  const path = follow ? enrolledTrustOf(identityFile) : undefined
  return path && holdsOwnRootsAlone(path, identity) ? resolve(path) : undefined
}

/** Says whether the roots have changed. A run that has nothing to renew keeps quiet about an outage, as cron expects. */
export async function catchUpOnce(
  identityFile: string,
  identity: Identity,
  flags: RenewFlags,
  isDue: boolean,
): Promise<boolean> {
  try {
    const path = fileToFollow(identityFile, identity, flags)
    if (!path) return false
    const before = Buffer.from(readFile(path))
    const { problems } = await new TrustFollower(path, sourceFor(identity, flags)).catchUp()
    problems.filter((problem) => isDue || !isOutage(problem)).forEach(onError)
    if (before.equals(readFile(path))) return false
    noteChange(path)
    return true
  } catch (error) {
    return onError(error) ?? false
  }
}

export async function followEnrolledTrust(
  identityFile: string,
  identity: Identity,
  flags: RenewFlags,
  onRewrite: () => void,
): Promise<Following | undefined> {
  try {
    const path = fileToFollow(identityFile, identity, flags)
    if (!path) return undefined
    const onChange = (): void => {
      noteChange(path)
      onRewrite()
    }
    // Somebody may put their own work in its place while the watch runs.
    const keepIn = (file: string): string | undefined =>
      file === fileToFollow(identityFile, identity, flags) ? file : undefined
    return await keepFollowing(path, { ...sourceFor(identity, flags), keepIn, onChange, onError })
  } catch (error) {
    return onError(error)
  }
}

export async function warnOfStaleTrust(identityFile: string, roots: AuthorityRoots, flags: RenewFlags): Promise<void> {
  for (const warning of await staleTrustWarnings([trustPathOf(identityFile), flags.trust], roots)) warn(warning)
}

/** A sign-on is warned of its own trust by the service. This is for a NAME.trust.json that has fallen behind that trust. */
export async function warnIfLeftBehind(identityFile: string, trust: Trust): Promise<void> {
  for (const leader of leadersIn(trust.roots, [])) {
    for (const warning of await staleTrustWarnings([trustPathOf(identityFile)], [leader])) warn(warning)
  }
}

/** A state adds roots. In a folder such as /tmp anybody could have put one in wait, so there only this user's count. */
async function statesIn(folder: string): Promise<string[]> {
  const names = await readdir(folder).catch(() => [])
  const isShared = names.length > 0 && (statSync(folder).mode & 0o002) !== 0
  return names
    .filter((name) => name.endsWith('.trust.state.json'))
    .map((name) => join(folder, name))
    .filter((path) => !isShared || isOwnFile(path))
}

/** What the watches that kept these states had verified, each authority as far as any of them had come. */
function verifiedIn(states: readonly string[]): Lineage[] {
  return states
    .map(readTrustState)
    .flatMap(({ authorities, copied }) => (copied ? authorities : []))
    .sort((a, b) => a.number - b.number)
    .reduce<Lineage[]>(remember, [])
}

/**
 * The trust of a sign-on that keeps running. The file of `--trust` is often shared or read-only, so it is followed in memory.
 * Once the identity has a name, the result is kept in NAME.trust.json.
 */
export class SignOnTrust {
  readonly #given: string
  readonly #url: string | undefined
  readonly #hook: Hook
  /** Counts while no copy is kept, so that a restart never seals the token to a root that was known to be retired. */
  readonly #recalled: readonly Lineage[]
  #following: Following | undefined
  #copy: string | undefined
  /** Absent until the first certificate is saved. */
  #identityFile: string | undefined
  #isClosed = false

  private constructor(given: string, url: string | undefined, hook: Hook, recalled: readonly Lineage[]) {
    this.#given = resolve(given)
    this.#url = url
    this.#hook = hook
    this.#recalled = recalled
  }

  static async start(given: string, { url, out }: { url?: string; out?: string }, hook: Hook): Promise<SignOnTrust> {
    const prefix = prefixFor('', out)
    const isNamed = out !== undefined && !isDirectoryPrefix(out)
    // Without a name, only the first certificate tells which state in the folder is this watch's.
    const states = isNamed ? [statePathOf(`${prefix}.trust.json`)] : await statesIn(dirname(prefix))
    const trust = new SignOnTrust(given, url, hook, verifiedIn(states))
    await trust.#follow(isNamed ? trust.#copyFor(`${prefix}.id.json`) : undefined)
    return trust
  }

  async current(): Promise<Trust> {
    return (this.#following as Following).trust()
  }

  async keepBeside(identityFile: string): Promise<void> {
    try {
      const copy = this.#copyFor(identityFile)
      if (copy && copy !== this.#copy) await this.#follow(copy)
      await warnIfLeftBehind(identityFile, await this.current())
    } catch (error) {
      onError(error)
    }
    this.#identityFile = identityFile
  }

  close(): void {
    this.#isClosed = true
    this.#following?.close()
  }

  /** Bare roots would be weaker than a policy. Unless its state says that a file is a copy, somebody else wrote it. */
  #copyFor(identityFile: string): string | undefined {
    const path = resolve(trustPathOf(identityFile) as string)
    if (detectKind(readFile(this.#given)) === 'policy') return undefined
    const isOurs = enrolledTrustOf(identityFile) && (path === this.#given || readTrustState(statePathOf(path)).copied)
    return isOurs || !existsSync(path) ? path : undefined
  }

  async #follow(copy: string | undefined): Promise<void> {
    const onChange = (): void => {
      if (copy) noteChange(copy)
      if (copy && this.#identityFile) void this.#hook.run(this.#identityFile)
    }
    const keepIn = (rootFile: string): string | undefined => (rootFile === this.#given ? copy : undefined)
    const recall = (rootFile: string): readonly Lineage[] => (rootFile === this.#given ? this.#recalled : [])
    const following = await keepFollowing(this.#given, { url: this.#url, keepIn, recall, onChange, onError })
    this.#following?.close()
    this.#following = following
    this.#copy = copy
    if (this.#isClosed) following.close()
  }
}

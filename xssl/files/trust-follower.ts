// Keeps the root files behind one trust file in step with their authorities' statements.
import { existsSync, lstatSync } from 'node:fs'
import { resolve } from 'node:path'
import { XttpsError } from '../../crypto-core/error.ts'
import { readCertificate } from '../certificate/certificate.ts'
import { formatChain } from '../certificate/chain.ts'
import { detectKind } from '../certificate/file-kind.ts'
import type { Certificate } from '../certificate/types.ts'
import { printable, quote } from '../json/text.ts'
import { fetchStatements, type StatementSource } from '../roots/fetch.ts'
import { serviceOfRoot, supersedes } from '../roots/kinship.ts'
import { advance, currentRoots, holds, type Lineage, leadersIn, remember } from '../roots/lineage.ts'
import type { RootStatement } from '../roots/statement.ts'
import { asError } from '../runtime/errors.ts'
import { certificatesIn } from '../trust/compile.ts'
import { countAuthorities, deniedKeys, type Trust } from '../trust/trust.ts'
import { type LoadTrustOptions, parseTrustFile } from './load.ts'
import { withLock } from './lock.ts'
import { inFile, readFile } from './read.ts'
import { formatTrustState, readTrustState, statePathOf } from './trust-state.ts'
import { updateFile, writeFiles } from './write.ts'

export interface FollowerOptions extends LoadTrustOptions, StatementSource {
  /**
   * Where the roots of a file are kept up to date, with their state beside them. By default that is the file itself.
   * Given nothing, it follows in memory.
   */
  readonly keepIn?: ((rootFile: string) => string | undefined) | undefined
  /** What an earlier process had verified of a root file that this one follows in memory. */
  readonly recall?: ((rootFile: string) => readonly Lineage[]) | undefined
}

/** A file of roots: the trust file itself, or one that its policy names. */
interface RootFile {
  readonly path: string
  readonly written: readonly Certificate[]
  readonly lineages: readonly Lineage[]
  /** What is trusted: those written, after the lineages. */
  readonly roots: readonly Certificate[]
}

interface View {
  readonly trust: Trust
  readonly files: ReadonlyMap<string, RootFile>
}

/** By the identity hash of the root that was asked about: each service's answer. */
type Answers = ReadonlyMap<string, readonly RootStatement[][]>

export interface Round {
  readonly changed: boolean
  readonly problems: readonly XttpsError[]
}

const BY_HAND = "Put the authority's current root.cert.json in its place, and delete any state file beside it."

const isSame = (one: unknown, other: unknown): boolean => JSON.stringify(one) === JSON.stringify(other)
const nameOf = (root: Certificate): string => `${quote(root.subject)} (${root.identity_hash.slice(0, 16)})`

function lineageOf(leader: Certificate, lineages: readonly Lineage[]): Lineage | undefined {
  return lineages.find(({ roots }) => roots[0].identity_hash === leader.identity_hash)
}

export class TrustFollower {
  readonly #path: string
  readonly #options: FollowerOptions
  /** By root file: what was verified and could not be written. It counts for as long as this process runs. */
  readonly #unsaved = new Map<string, readonly Lineage[]>()

  constructor(path: string, options: FollowerOptions) {
    this.#path = resolve(path)
    this.#options = options
  }

  /** The trust as it stands. `onFile` hears of each further file that it depends on. */
  load(onFile?: (path: string) => void): Trust {
    return this.#read(this.#unsaved, onFile).trust
  }

  /** Asks every authority once. One's fault holds up no other. Throws only where the files cannot be read. */
  async catchUp(): Promise<Round> {
    const before = this.#read(this.#unsaved)
    const problems: XttpsError[] = []
    const files = [...before.files.values()]
    const answers = await Promise.all(files.map((file) => this.#ask(file, problems)))
    for (const [index, { path }] of files.entries()) {
      problems.push(...(await this.#update(path, answers[index] as Answers)))
    }
    return { changed: this.load().digest !== before.trust.digest, problems }
  }

  #homeOf(rootFile: string): string | undefined {
    return this.#options.keepIn ? this.#options.keepIn(rootFile) : rootFile
  }

  /** `given` stands in for the state files of the root files that it names. */
  #read(given: ReadonlyMap<string, readonly Lineage[]>, onFile?: (path: string) => void): View {
    const found = new Map<string, { document: unknown; lineages: readonly Lineage[] }>()
    const rootsIn = (document: unknown): Certificate[] => certificatesIn(document).map(readCertificate)
    const substitute = (path: string, document: unknown): unknown => {
      const home = this.#homeOf(path)
      if (home) onFile?.(statePathOf(home))
      const lineages =
        given.get(path) ?? (home ? readTrustState(statePathOf(home)).authorities : this.#options.recall?.(path)) ?? []
      found.set(path, { document, lineages })
      if (lineages.length === 0) return document
      const roots = currentRoots(rootsIn(document), lineages)
      return isSame(roots, rootsIn(document)) ? document : roots
    }
    const content = readFile(this.#path)
    const { rules } = this.#options
    const trust = inFile(this.#path, () => parseTrustFile(content, this.#path, { rules, onFile, substitute }))
    const files = new Map<string, RootFile>()
    for (const [path, { document, lineages }] of found) {
      const written = rootsIn(document)
      files.set(path, { path, written, lineages, roots: currentRoots(written, lineages) })
    }
    return { trust, files }
  }

  async #ask({ path, roots, lineages }: RootFile, problems: XttpsError[]): Promise<Answers> {
    const { url, alsoAsk } = this.#options
    const answers = new Map<string, RootStatement[][]>()
    const asking = leadersIn(roots, lineages).map(async (leader) => {
      try {
        if (!(url ?? alsoAsk ?? serviceOfRoot(leader))) {
          throw new XttpsError('INVALID_ARGUMENT', "It names no service. Give the service's URL.")
        }
        const known = lineageOf(leader, lineages)
        const offered = await fetchStatements(leader, known?.number ?? 0, this.#options)
        if (known && offered.length === 0) {
          const why = 'The service no longer knows it. Unless an earlier release answered, a restore has lost it.'
          throw new XttpsError('NOT_FOUND', `${why} ${BY_HAND}`)
        }
        answers.set(leader.identity_hash, offered)
      } catch (cause) {
        const { code, message } = asError(cause)
        const what = `${printable(path)} may miss a change of the root ${nameOf(leader)}.`
        problems.push(new XttpsError(code, `${what} ${message}`, { cause }))
      }
    })
    await Promise.all(asking)
    return answers
  }

  /** Works out the change twice: to see whether there is any, and again under the lock, after any other process's. */
  async #update(path: string, answers: Answers): Promise<XttpsError[]> {
    const plan = this.#plan(path, answers)
    const home = this.#homeOf(path)
    if (!plan) return []
    if (home === undefined) this.#unsaved.set(path, plan.file.lineages)
    if (home === undefined || this.#options.signal?.aborted) return plan.problems
    try {
      if (!isKeptIn(home, plan.file)) await withLock(home, () => keepIn(home, this.#plan(path, answers)?.file))
      this.#unsaved.delete(path)
      return plan.problems
    } catch (cause) {
      this.#unsaved.set(path, plan.file.lineages)
      const { code, message } = asError(cause)
      const what = `${printable(home)} cannot be kept up to date, so only this process knows of its authority's changes.`
      return [...plan.problems, new XttpsError(code, `${what} ${message}`, { cause })]
    }
  }

  /** The file as the answers leave it, or nothing where the policy no longer names it. */
  #plan(path: string, answers: Answers): { file: RootFile; problems: XttpsError[] } | undefined {
    let view = this.#read(this.#unsaved)
    const start = view.files.get(path)
    if (!start) return undefined
    let file = start
    const problems: XttpsError[] = []
    const stop = (root: Certificate, obstacle: string): void => {
      const message = `${printable(path)} does not follow the root ${nameOf(root)}: ${obstacle}. ${BY_HAND}`
      problems.push(new XttpsError('EVIDENCE_INVALID', message))
    }
    for (const leader of leadersIn(start.roots, start.lineages)) {
      // What was taken just now may show that this one has handed over.
      if (!holds(leadersIn(file.roots, file.lineages), leader.identity_hash)) continue
      const around = { file: file.roots, anchors: view.trust.roots, denied: deniedKeys(view.trust) }
      const known = lineageOf(leader, file.lineages)
      const [furthest] = (answers.get(leader.identity_hash) ?? [])
        .map((statements) => advance(leader, known, statements, around))
        .sort((a, b) => (b.lineage?.number ?? 0) - (a.lineage?.number ?? 0) || (a.obstacle ? -1 : 1))
      if (furthest?.obstacle) stop(leader, furthest.obstacle)
      if (!furthest?.lineage || furthest.lineage === known) continue
      try {
        const next = this.#read(new Map(this.#unsaved).set(path, remember(file.lineages, furthest.lineage)))
        if (countAuthorities(next.trust) > countAuthorities(view.trust)) {
          stop(leader, 'the policy lists its authority in two places, and would then count it twice')
          continue
        }
        view = next
        file = view.files.get(path) ?? file
      } catch (cause) {
        stop(leader, `the policy would then be refused (${asError(cause).message})`)
      }
    }
    for (const root of strandedIn(file)) stop(root, 'the file holds a newer root, which cannot show that it took over')
    return { file, problems }
  }
}

/** Roots that lead nobody, and that no statement can retire. */
function strandedIn({ roots, lineages }: RootFile): Certificate[] {
  const followed = lineages.flatMap((lineage) => lineage.roots)
  return roots.filter(
    (root) =>
      !holds(followed, root.identity_hash) &&
      roots.some((newer) => supersedes(newer, root) && holds(followed, newer.identity_hash)),
  )
}

/** What is still to be written, state first: a state that is ahead mends its trust file, so a crash between loses nothing. */
function writesFor(home: string, file: RootFile): { path: string; data: string }[] {
  const isCopy = home !== file.path
  const kept = readTrustState(statePathOf(home))
  const copied = isCopy ? file.roots.map(({ identity_hash }) => identity_hash) : kept.copied
  const state = { path: statePathOf(home), data: formatTrustState({ authorities: file.lineages, copied }) }
  const roots = { path: home, data: formatChain({ chain: file.roots }) }
  const hasState = formatTrustState(kept) === state.data
  const hasRoots = isCopy
    ? existsSync(home) && Buffer.from(roots.data).equals(readFile(home))
    : isSame(file.written, file.roots)
  return [...(hasState ? [] : [state]), ...(hasRoots ? [] : [roots])]
}

function isKeptIn(home: string, file: RootFile): boolean {
  return writesFor(home, file).length === 0
}

/** A link, a policy, or a root that was put in or taken out is somebody's own work, which a new copy would undo. */
function isOwnWork(home: string, source: RootFile): boolean {
  const stats = lstatSync(home, { throwIfNoEntry: false })
  if (!stats) return false
  if (!stats.isFile() || detectKind(readFile(home)) === 'policy') return true
  const { copied = [] } = readTrustState(statePathOf(home))
  const { roots } = inFile(home, () => parseTrustFile(readFile(home), home))
  // What the statements change is no edit, whether or not it has reached the file.
  const held = currentRoots(roots, source.lineages)
  const wasPutIn = (root: Certificate): boolean =>
    !copied.includes(root.identity_hash) &&
    !holds(source.roots, root.identity_hash) &&
    !source.roots.some((newer) => supersedes(newer, root))
  const wasTakenOut = ({ identity_hash }: Certificate): boolean =>
    copied.includes(identity_hash) && !holds(held, identity_hash)
  return held.some(wasPutIn) || source.roots.some(wasTakenOut)
}

function keepIn(home: string, file: RootFile | undefined): void {
  if (!file) return
  if (home !== file.path && isOwnWork(home, file)) {
    const remedy = 'To have it copied again, delete it.'
    throw new XttpsError('INVALID_ARGUMENT', `It is no longer a copy of ${printable(file.path)}. ${remedy}`)
  }
  for (const { path, data } of writesFor(home, file)) {
    if (existsSync(path)) updateFile(path, data)
    // Whoever reads the trust file must be able to read its state, whatever the umask.
    else writeFiles([{ path, data, mode: 0o644, ownerOf: existsSync(home) ? home : undefined }])
  }
}

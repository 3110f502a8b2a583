import { utf8 } from '../../crypto-core/bytes.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { normalizeHost } from '../certificate/names.ts'
import { parseJson } from '../json/parse.ts'
import { assertShape } from '../json/shape.ts'
import { printable, quote } from '../json/text.ts'
import { ignore } from '../runtime/async.ts'
import { validate } from '../schemas/generated/known-peers.ts'
import { trimName } from '../trust/spellings.ts'
import type { KnownPeers } from '../trust/trust.ts'
import { fileVersion, inFile, MAX_FILE_BYTES, readFile } from './read.ts'
import { updateLargeFile } from './update.ts'

const [QUOTE, COMMA] = [0x22, 0x2c]
const BEGINNING = /* @__PURE__ */ utf8('{"version":1,"peers":{')
/** How a file ends that holds a peer and was not edited. More peers go just before it, and all else stays. */
const ENDING = /* @__PURE__ */ utf8('\n  }\n}\n')

function isSame(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0
}

/** The file up to the end of its last peer, if more can follow there. */
function beforeEnding(bytes: Uint8Array | undefined): Uint8Array | undefined {
  const endsSo = bytes && isSame(ENDING, bytes.subarray(-ENDING.length)) && bytes.at(-ENDING.length - 1) === QUOTE
  return endsSo ? bytes.subarray(0, -ENDING.length) : undefined
}

/**
 * Trust on first use, kept in `{ "version": 1, "peers": { NAME: IDENTITY_HASH } }`. Processes may share the file, and
 * removing a line by hand takes effect at once. A damaged file is an error, never an empty list, which would accept
 * any key. Strangers can make the file long, so a new peer costs no process a parsing of the others.
 */
export function knownPeersFile(path: string): KnownPeers {
  let version: string | undefined
  let content: Uint8Array | undefined
  const peers = new Map<string, string>()
  const trimmed = new Map<string, string>()
  let lastAdd: Promise<unknown> = Promise.resolve()

  /** The peers that were added, if nothing else has changed. */
  function addedIn(bytes: Uint8Array): Map<string, string> | undefined {
    const start = beforeEnding(content)
    if (!start || !isSame(start, bytes.subarray(0, start.length))) return undefined
    if (bytes[start.length] !== COMMA) return undefined
    try {
      const added = parse(path, Buffer.concat([BEGINNING, bytes.subarray(start.length + 1)]))
      return added.size > 0 && ![...added.keys()].some((name) => peers.has(name)) ? added : undefined
    } catch {
      // Reading the whole file names the mistake's line.
      return undefined
    }
  }

  function takeIn(bytes: Uint8Array | undefined): void {
    if (bytes && content && isSame(bytes, content)) return
    const added = bytes && addedIn(bytes)
    const found = added ?? (bytes ? parse(path, bytes) : [])
    if (!added) for (const map of [peers, trimmed]) map.clear()
    for (const [name, hash] of found) {
      peers.set(name, hash)
      trimmed.set(withoutStraySpace(name), hash)
    }
    content = bytes
  }

  const lookUp = (name: string): string | undefined => peers.get(name) ?? trimmed.get(withoutStraySpace(name))

  function get(name: string): string | undefined {
    const seen = fileVersion(path)
    if (seen !== version) takeIn(seen === 'ENOENT' ? undefined : readFile(path))
    version = seen
    return lookUp(name)
  }

  function withPeer(name: string, identityHash: string): Uint8Array {
    const start = beforeEnding(content)
    const bytes = start
      ? Buffer.concat([start, utf8(`,\n    ${JSON.stringify(name)}: ${JSON.stringify(identityHash)}`), ENDING])
      : utf8(
          `${JSON.stringify({ version: 1, peers: Object.fromEntries([...peers, [name, identityHash]]) }, null, 2)}\n`,
        )
    if (bytes.length <= MAX_FILE_BYTES) return bytes
    throw new XttpsError('LIMIT_EXCEEDED', `${printable(path)} is full. Remove the peers that are gone.`)
  }

  async function add(name: string, identityHash: string): Promise<string> {
    let known: string | undefined
    await updateLargeFile(path, MAX_FILE_BYTES, async (stored) => {
      version = undefined
      takeIn(stored)
      known = lookUp(name)
      return known === undefined ? withPeer(name, identityHash) : undefined
    })
    version = undefined
    return known ?? identityHash
  }

  /** In single file, so that a crowd of new peers does not poll for the lock. */
  function queueAdd(name: string, identityHash: string): Promise<string> {
    const adding = lastAdd.then(() => add(name, identityHash))
    lastAdd = adding.catch(ignore)
    return adding
  }

  // A damaged file is reported now, and not at the first handshake.
  get('')
  return { get, add: (name, identityHash) => get(name) ?? queueAdd(name, identityHash) }
}

function parse(path: string, bytes: Uint8Array): Map<string, string> {
  return inFile(path, () => {
    const value = parseJson(bytes, { maxBytes: MAX_FILE_BYTES })
    const { peers } = assertShape<{ peers: Record<string, string> }>(
      validate,
      value,
      'MALFORMED',
      'Not a known-peers file',
    )
    const known = new Map(Object.entries(peers).map(([name, hash]) => [normalizeName(name), hash]))
    if (known.size === Object.keys(peers).length) return known
    throw new XttpsError('MALFORMED', 'A peer is listed twice, in different spellings. Remove one.')
  })
}

/** Subjects that differ only by outer spaces may each be on record. One that is not falls under the other's entry. */
function withoutStraySpace(name: string): string {
  return name.replace(/(?<=^subject:).*/s, trimName)
}

/** An entry typed by hand in another spelling must still pin its peer, and not leave the name free for any key. */
function normalizeName(name: string): string {
  const [, host, subject] = /^(?:host:(.+)|subject:(.+))$/is.exec(name) ?? []
  if (host) return `host:${normalizeHost(host)}`
  if (subject) return `subject:${subject.normalize('NFC')}`
  throw new XttpsError('MALFORMED', `${quote(name)} names no peer. Write "host:NAME" or "subject:NAME".`)
}

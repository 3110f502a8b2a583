import { XttpsError } from '../../crypto-core/error.ts'
import { normalizeHost } from '../certificate/names.ts'
import { parseJson } from '../json/parse.ts'
import { assertShape } from '../json/shape.ts'
import { printable, quote } from '../json/text.ts'
import { validate } from '../schemas/generated/known-peers.ts'
import { trimName } from '../trust/spellings.ts'
import type { KnownPeers } from '../trust/trust.ts'
import { withLock } from './lock.ts'
import { fileVersion, inFile, MAX_FILE_BYTES, readFile } from './read.ts'
import { saveFile } from './write.ts'

/**
 * Trust on first use, kept in `{ "version": 1, "peers": { NAME: IDENTITY_HASH } }`. Processes may share the file, and
 * removing a line by hand takes effect at once. A damaged file is an error, never an empty list, which would accept
 * any key.
 */
export function knownPeersFile(path: string): KnownPeers {
  let version: string | undefined
  let peers = new Map<string, string>()
  let trimmed = peers

  function get(name: string): string | undefined {
    const seen = fileVersion(path)
    if (seen !== version) {
      peers = seen === 'ENOENT' ? new Map() : read(path)
      trimmed = new Map([...peers].map(([each, hash]) => [withoutStraySpace(each), hash]))
      version = seen
    }
    return peers.get(name) ?? trimmed.get(withoutStraySpace(name))
  }

  function add(name: string, identityHash: string): string {
    version = undefined
    const known = get(name)
    if (known !== undefined) return known
    const text = `${JSON.stringify({ version: 1, peers: Object.fromEntries([...peers, [name, identityHash]]) }, undefined, 2)}\n`
    if (Buffer.byteLength(text) > MAX_FILE_BYTES) {
      throw new XttpsError('LIMIT_EXCEEDED', `${printable(path)} is full. Remove the peers that are gone.`)
    }
    saveFile(path, text)
    return identityHash
  }

  // A damaged file is reported now, and not at the first handshake.
  get('')
  return {
    get,
    // Every handshake comes here. Strangers can make the file long, so a known peer must not cost a reading of it.
    add: (name, identityHash) => get(name) ?? withLock(path, () => add(name, identityHash)),
  }
}

function read(path: string): Map<string, string> {
  const bytes = readFile(path)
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

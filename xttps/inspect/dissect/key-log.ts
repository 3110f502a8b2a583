import type { AeadAlgorithm } from '../../../crypto-core/aead.ts'
import { fromHex } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { decodeText } from '../../../xssl/json/text.ts'
import type { HandshakeKeys } from '../../handshake/key-schedule.ts'
import { AEADS } from '../../wire/algorithms.ts'

const LINE = /^xttps1_(?:handshake\s+([0-9a-f]{64})|session\s+([0-9a-f]{32}))\s+(\S+)\s+([0-9a-f]{64})$/

/** The secrets of a key log, by the digest of a client's key share or by connection ID, both in hex. */
export class KeyLogFile {
  readonly #secrets = new Map<string, { aead: AeadAlgorithm; secret: string }>()
  /** Names lines by their number alone, since even a broken one may hold a secret. */
  readonly warnings: string[] = []

  constructor(content: Uint8Array | string) {
    const skipped: number[] = []
    const lines = decodeText(content).split(/\r\n?|\n/)
    for (const [index, line] of lines.entries()) {
      const text = line.trim().toLowerCase()
      const [, shareDigest, connectionId, name, secret] = LINE.exec(text) ?? []
      const id = shareDigest ?? connectionId
      const aead = AEADS.find((known) => known === name)
      if (id && aead && secret) this.#secrets.set(id, { aead, secret })
      else if (text !== '' && !text.startsWith('#')) skipped.push(index + 1)
    }
    if (skipped.length + this.#secrets.size === 0) this.warnings.push('The key log is empty.')
    if (skipped.length === 0) return
    if (this.#secrets.size === 0) {
      const tls = lines.some((line) => /^(CLIENT|SERVER)_[A-Z_0]+ /.test(line))
      const hint = tls ? 'It holds TLS secrets, which Wireshark reads.' : 'Its lines start with XTTPS1_.'
      throw new XttpsError('WRONG_FILE_KIND', `This is no XTTPS key log. ${hint}`)
    }
    this.warnings.push(`Skipped ${skipped.length} line(s) of the key log that hold no key, the first at ${skipped[0]}.`)
  }

  find(id: string): HandshakeKeys | undefined {
    const found = this.#secrets.get(id)
    return found && { aead: found.aead, secret: fromHex(found.secret) }
  }
}

import { existsSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { XttpsError } from '../../../crypto-core/error.ts'
import { exportPrivateKey, importPrivateKey } from '../../../crypto-core/pkcs8.ts'
import type { PrivateKey, Signer } from '../../../crypto-core/signature.ts'
import { identityHash } from '../../certificate/keys.ts'
import { inFile, readFile } from '../../files/read.ts'
import type { OutputFile } from '../../files/write.ts'
import { decodeText, printable } from '../../json/text.ts'
import type { IssuerKind, OpenOptions, Password } from '../types.ts'
import { KEYS_FOLDER } from './directory.ts'
import { type Issuer, nameOf } from './issuers.ts'

export const KEY_FILE_NAME = /^(root|intermediate|status)-[0-9a-f]{16}\.key\.pem$/

/** Named for the key, so that no subject ever becomes part of a path. */
export function keyPath(dir: string, kind: IssuerKind, hash: string): string {
  return join(dir, KEYS_FOLDER, `${kind}-${hash.slice(0, 16)}.key.pem`)
}

export function keyFileNames(dir: string): string[] {
  const folder = join(dir, KEYS_FOLDER)
  return existsSync(folder) ? readdirSync(folder).filter((name) => KEY_FILE_NAME.test(name)) : []
}

export async function keyFile(path: string, key: PrivateKey, password: string | undefined): Promise<OutputFile> {
  if (password === '')
    throw new XttpsError('INVALID_ARGUMENT', 'An empty password protects nothing. Choose a longer one.')
  return { path, data: await exportPrivateKey(key, { password }), secret: true }
}

/** A fault of the authority's own key. It names local files, so the service tells it to the operator alone. */
export class KeyUnavailable extends XttpsError {}

const readPem = (path: string): string => decodeText(readFile(path))
const isProtected = (pem: string): boolean => pem.includes('ENCRYPTED PRIVATE KEY')
const isLocked = (error: unknown): boolean => error instanceof XttpsError && error.code.startsWith('PASSWORD_')

export function hasProtectedKey(dir: string): boolean {
  return keyFileNames(dir).some((name) => isProtected(readPem(join(dir, KEYS_FOLDER, name))))
}

/** The issuers' keys. None is read, and no password asked for, until something must be signed with it. */
export class Keyring {
  readonly #dir: string
  readonly #signers = new Map<string, Signer>()
  /** By the file's text, failures too: opening a protected key is slow, and a request must not be able to repeat it. */
  readonly #opened = new Map<string, Promise<PrivateKey>>()
  /** By identity hash, so that a service goes on signing with them when another process changes their password. */
  readonly #held = new Map<string, PrivateKey>()
  #password: Password | Promise<string | undefined> | undefined

  constructor(dir: string, { password, signers = [] }: OpenOptions) {
    this.#dir = dir
    this.#password = password
    for (const signer of signers) this.add(signer)
  }

  add(signer: Signer): void {
    this.#signers.set(identityHash(signer.publicKey), signer)
  }

  file(issuer: Issuer): string | undefined {
    const path = keyPath(this.#dir, issuer.kind, issuer.hash)
    return existsSync(path) ? path : undefined
  }

  has(issuer: Issuer): boolean {
    return this.#signers.has(issuer.hash) || this.file(issuer) !== undefined
  }

  async signer(issuer: Issuer): Promise<Signer> {
    try {
      return this.#signers.get(issuer.hash) ?? (await this.load(issuer))
    } catch (cause) {
      throw cause instanceof XttpsError ? new KeyUnavailable(cause.code, cause.message, { cause }) : cause
    }
  }

  /** The key in an issuer's file: in this directory, or in another that has the same password. */
  async load(issuer: Issuer, dir: string = this.#dir): Promise<PrivateKey> {
    const path = keyPath(dir, issuer.kind, issuer.hash)
    if (!existsSync(path)) {
      const remedy = `Put it back at ${printable(path)}, give its --signer, or choose another issuer.`
      throw new XttpsError('NOT_FOUND', `The key of ${nameOf(issuer)} is not here. ${remedy}`)
    }
    const key = await this.#open(path).catch((error: unknown) => {
      const held = this.#held.get(issuer.hash)
      if (held && isLocked(error)) return held
      throw error
    })
    if (identityHash(key.publicKey) !== issuer.hash) {
      throw new XttpsError(
        'KEY_INVALID',
        `${printable(path)} is not the key of ${nameOf(issuer)}. Restore the right one.`,
      )
    }
    this.#held.set(issuer.hash, key)
    return key
  }

  /** Whether a service can sign with it that was given no password and no signer. */
  isOpen(issuer: Issuer): boolean {
    const path = this.file(issuer)
    return path !== undefined && !isProtected(readPem(path))
  }

  /** A new key is protected as the key that certifies it is. */
  async passwordOf(issuer: Issuer): Promise<string | undefined> {
    const path = this.file(issuer)
    // A key that is held proves nothing of the password, which may have changed since.
    if (path !== undefined && this.#held.has(issuer.hash)) await this.#open(path)
    return path === undefined || isProtected(readPem(path)) ? this.#askPassword() : undefined
  }

  /** The key files under another password, not yet written, and the paths of the status keys that stay as they are. */
  async reprotect(password: string | undefined): Promise<{ files: OutputFile[]; untouched: string[] }> {
    const names = keyFileNames(this.#dir)
    const pathOf = (name: string): string => join(this.#dir, KEYS_FOLDER, name)
    const issuing = names.filter((name) => !name.startsWith('status')).map(pathOf)
    const files: OutputFile[] = []
    const untouched: string[] = []
    for (const path of names.map(pathOf)) {
      // Beside an issuing key, a status key that is open or has its own password serves a service that lacks the main one.
      const mayStay = issuing.length > 0 && !issuing.includes(path)
      const key = await this.#open(path).catch((error: unknown) => {
        if (!mayStay || !isLocked(error)) throw error
      })
      const staysOpen = mayStay && password !== undefined && !isProtected(readPem(path))
      if (key && !staysOpen) files.push(await keyFile(path, key, password))
      else untouched.push(path)
    }
    return { files, untouched }
  }

  usePassword(password: string | undefined): void {
    this.#password = password
    this.#opened.clear()
  }

  #open(path: string): Promise<PrivateKey> {
    const pem = readPem(path)
    const opened =
      this.#opened.get(pem) ??
      inFile(path, async () => importPrivateKey(pem, isProtected(pem) ? { password: await this.#askPassword() } : {}))
    this.#opened.set(pem, opened)
    return opened
  }

  async #askPassword(): Promise<string | undefined> {
    if (typeof this.#password === 'function') this.#password = Promise.resolve().then(this.#password)
    return this.#password
  }
}

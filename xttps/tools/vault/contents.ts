// Encrypting and decrypting, between files and standard streams.

import { statSync } from 'node:fs'
import { basename } from 'node:path'
import { pipeline } from 'node:stream/promises'
import type { Bytes } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { importRecipientKey } from '../../../crypto-core/pkcs8.ts'
import { importRecipient } from '../../../crypto-core/spki.ts'
import { fileError, inFile, parseFile, readFile, systemCode } from '../../../xssl/files/read.ts'
import { isTerminal, print, printJson } from '../../../xssl/terminal/output.ts'
import { checkOutputs } from '../../../xssl/terminal/output-files.ts'
import { newPassword, requirePassword, withPassword } from '../../../xssl/terminal/password.ts'
import { usageError } from '../../../xssl/terminal/run.ts'
import { discardChunks, readChunks, reading, writeWhole } from '../files.ts'
import type { VaultFlags } from './flags.ts'
import type { Lock } from './header.ts'
import type { Protection, VaultSecret } from './lock.ts'
import type { Chunks } from './source.ts'
import { decryptVault, encryptVault } from './stream.ts'

const STANDARD = '-'
const SUFFIX = /(?<=.)\.vault$/i

const input = (file: string): Chunks => (file === STANDARD ? process.stdin : readChunks(file))

/** Finds what would fail before a password is asked for. */
function checkEnds(file: string, out: string, options: VaultFlags): void {
  if (file !== STANDARD && reading(file, () => statSync(file)).isDirectory()) {
    throw new XttpsError('FILE_ERROR', `${file} is a directory. Name a file, or pipe in an archive from tar.`)
  }
  const inputs = [file, options.passwordFile, options.key, ...(options.to ?? [])]
  if (out !== STANDARD) checkOutputs([{ path: out }], { force: options.force, inputs })
  else if (options.json) throw usageError('--json and the content cannot share standard output. Give --out a file.')
}

async function output(out: string, chunks: AsyncIterable<Bytes>, secret: boolean, options: VaultFlags): Promise<void> {
  if (out === STANDARD) {
    return pipeline(chunks, process.stdout, { end: false }).catch((error) => {
      if (systemCode(error) !== 'EPIPE') throw fileError('write', 'standard output', error)
    })
  }
  await writeWhole(out, chunks, { secret, overwrite: options.force })
  if (options.json) printJson({ path: out })
  else print(`Wrote ${out}`)
}

async function protectionFor(out: string, options: VaultFlags): Promise<Protection> {
  if (!options.to) return { password: await newPassword(options, out === STANDARD ? 'the vault' : out) }
  return { recipients: options.to.map((path) => inFile(path, () => importRecipient(readFile(path)))) }
}

export async function encrypt(file: string, options: VaultFlags): Promise<void> {
  if (options.to && options.passwordFile) throw usageError('Give --to or --password-file, not both.')
  if (file === STANDARD && !options.out) throw usageError('Standard input has no name. Name the vault with --out.')
  const out = options.out ?? `${file}.vault`
  if (out === STANDARD && isTerminal(1)) throw usageError('A vault is binary. Redirect it, or give --out a file.')
  checkEnds(file, out, options)
  await output(out, encryptVault(input(file), await protectionFor(out, options)), false, options)
}

async function credentialFor(kind: Lock['kind'], file: string, options: VaultFlags): Promise<VaultSecret> {
  const path = options.key
  if (kind === 'password') {
    if (path) throw usageError(`${file} is locked with a password, not sealed to a key. Leave out --key.`)
    return { password: await requirePassword(options, file) }
  }
  if (!path) throw usageError(`${file} is sealed to a recipient's key. Give that key with --key.`)
  const key = await parseFile(path, (pem) =>
    withPassword(options, path, (password) => importRecipientKey(pem, { password })),
  )
  return { key }
}

export async function decrypt(file: string, options: VaultFlags): Promise<void> {
  if (!options.out && !SUFFIX.test(basename(file))) {
    throw usageError('The name of the input does not end in .vault. Name the output with --out.')
  }
  const out = options.out ?? file.replace(SUFFIX, '')
  checkEnds(file, out, options)
  let credential: Promise<VaultSecret> | undefined
  const plaintext = (): AsyncGenerator<Bytes> =>
    decryptVault(input(file), (kind) => {
      credential ??= credentialFor(kind, file, options)
      return credential
    })

  if (out === STANDARD) {
    // What goes down a pipe cannot be taken back, so the whole vault is authenticated first.
    if (file === STANDARD || !statSync(file).isFile()) {
      throw usageError('A piped vault cannot be checked before it is printed. Give --out a file, or read from one.')
    }
    await discardChunks(plaintext())
  }
  await output(out, plaintext(), true, options)
}

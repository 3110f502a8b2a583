import { statSync, unlinkSync } from 'node:fs'
import { basename, resolve } from 'node:path'
import { pipeline } from 'node:stream/promises'
import type { Bytes } from '../../crypto-core/bytes.ts'
import { generateRecipientKey } from '../../crypto-core/ecies.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { exportPrivateKey, importRecipientKey } from '../../crypto-core/pkcs8.ts'
import { release } from '../../crypto-core/release.ts'
import { exportPublicKey, importRecipient } from '../../crypto-core/spki.ts'
import { printTable } from '../../xssl/cli/kit/layout.ts'
import { isTerminal, note, print, printJson, warn } from '../../xssl/cli/kit/output.ts'
import { checkOutputs } from '../../xssl/cli/kit/outputs.ts'
import {
  chosenPassword,
  newPassword,
  type PasswordOptions,
  requirePassword,
  withPassword,
} from '../../xssl/cli/kit/password.ts'
import { usageError } from '../../xssl/cli/kit/run.ts'
import { fileError, inFile, parseFile, readFile, systemCode } from '../../xssl/files/read.ts'
import { writeFiles } from '../../xssl/files/write.ts'
import {
  isLink,
  readChunks,
  reading,
  summarize,
  summarizeDirectory,
  type VaultSummary,
  writeWhole,
} from '../vault/files.ts'
import type { Lock } from '../vault/header.ts'
import type { Credential, Protection } from '../vault/lock.ts'
import type { Chunks } from '../vault/source.ts'
import { decryptVault, encryptVault } from '../vault/stream.ts'

interface Options extends PasswordOptions {
  to?: string[]
  key?: string
  out?: string
  protect?: boolean
  force?: boolean
  json?: boolean
}

const STANDARD = '-'
const SUFFIX = /(?<=.)\.vault$/i

const input = (file: string): Chunks => (file === STANDARD ? process.stdin : readChunks(file))

/** Finds what would fail before a password is asked for. */
function checkEnds(file: string, out: string, options: Options): void {
  if (file !== STANDARD && reading(file, () => statSync(file)).isDirectory()) {
    throw new XttpsError('FILE_ERROR', `${file} is a directory. Name a file, or pipe in an archive from tar.`)
  }
  const inputs = [file === STANDARD ? '/dev/stdin' : file, options.passwordFile, options.key, ...(options.to ?? [])]
  if (out !== STANDARD) checkOutputs([{ path: out }], { force: options.force, inputs })
  else if (options.json) throw usageError('--json and the content cannot share standard output. Give --out a file.')
}

async function output(out: string, chunks: AsyncIterable<Bytes>, secret: boolean, options: Options): Promise<void> {
  if (out === STANDARD) {
    return pipeline(chunks, process.stdout, { end: false }).catch((error) => {
      if (systemCode(error) !== 'EPIPE') throw fileError('write', 'standard output', error)
    })
  }
  await writeWhole(out, chunks, { secret, overwrite: options.force })
  if (options.json) printJson({ path: out })
  else print(`Wrote ${out}`)
}

async function protectionFor(out: string, options: Options): Promise<Protection> {
  if (!options.to) return { password: await newPassword(options, out === STANDARD ? 'the vault' : out) }
  return { recipients: options.to.map((path) => inFile(path, () => importRecipient(readFile(path)))) }
}

export async function encrypt(file: string, options: Options): Promise<void> {
  if (options.to && options.passwordFile) throw usageError('Give --to or --password-file, not both.')
  if (file === STANDARD && !options.out) throw usageError('Standard input has no name. Name the vault with --out.')
  const out = options.out || `${file}.vault`
  if (out === STANDARD && isTerminal(1)) throw usageError('A vault is binary. Redirect it, or give --out a file.')
  checkEnds(file, out, options)
  await output(out, encryptVault(input(file), await protectionFor(out, options)), false, options)
}

async function credentialFor(kind: Lock['kind'], file: string, options: Options): Promise<Credential> {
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

export async function decrypt(file: string, options: Options): Promise<void> {
  if (!options.out && !SUFFIX.test(basename(file))) {
    throw usageError('The name of the input does not end in .vault. Name the output with --out.')
  }
  const out = options.out || file.replace(SUFFIX, '')
  checkEnds(file, out, options)
  let credential: Promise<Credential> | undefined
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
    for await (const chunk of plaintext()) release(chunk)
  }
  await output(out, plaintext(), true, options)
}

async function requireVault(path: string): Promise<VaultSummary> {
  const summary = await summarize(path)
  if (summary) return summary
  throw new XttpsError('WRONG_FILE_KIND', `${path} is not a vault. \`xttps vault list\` shows which files are.`)
}

function row({ path, protection, recipients, size, modified }: VaultSummary): string[] {
  const keys = recipients === 1 ? '1 recipient' : `${recipients} recipients`
  const bytes = size?.toLocaleString('en-US') ?? (protection === 'unreadable' ? '' : 'truncated')
  return [path, recipients === null ? protection : keys, bytes, modified]
}

export async function list(paths: readonly string[], options: Options): Promise<void> {
  let vaults: VaultSummary[] = []
  for (const path of paths.length > 0 ? paths : ['.']) {
    const isDirectory = reading(path, () => statSync(path)).isDirectory()
    vaults = vaults.concat(
      await (isDirectory ? summarizeDirectory(path, ({ message }) => warn(message)) : requireVault(path)),
    )
  }
  if (options.json) printJson(vaults)
  else if (vaults.length === 0) note('There are no vaults here.')
  else printTable(['VAULT', 'PROTECTION', 'BYTES', 'MODIFIED'], vaults.map(row))
}

export async function remove(files: readonly string[], options: Options): Promise<void> {
  const paths = [...new Map(files.map((file) => [resolve(file), file])).values()]
  for (const path of paths) {
    if (isLink(path)) throw new XttpsError('WRONG_FILE_KIND', `${path} is a symbolic link. Name the vault itself.`)
    await requireVault(path)
  }
  for (const path of paths) {
    try {
      unlinkSync(path)
    } catch (error) {
      throw fileError('write', path, error)
    }
    if (!options.json) print(`Deleted ${path}`)
  }
  if (options.json) printJson({ deleted: paths })
}

export async function keygen(prefix: string, options: Options): Promise<void> {
  const secret = { path: `${prefix}.key.pem`, secret: true }
  const shared = { path: `${prefix}.pub.pem` }
  checkOutputs([secret, shared], { force: options.force, inputs: [options.passwordFile] })
  const password = await chosenPassword(options, secret.path)
  const key = generateRecipientKey()
  const files = [
    { ...secret, data: await exportPrivateKey(key, { password }) },
    { ...shared, data: exportPublicKey(key.publicKey) },
  ]
  writeFiles(files, { overwrite: options.force })
  if (options.json) printJson({ private_key: secret.path, public_key: shared.path })
  else print(`Wrote ${secret.path} (keep it secret) and ${shared.path} (give it to senders)`)
}

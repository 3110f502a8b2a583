import { existsSync, rmSync } from 'node:fs'
import { readdir } from 'node:fs/promises'
import { dirname, join, sep } from 'node:path'
import { utf8 } from '../../../crypto-core/bytes.ts'
import { sha256 } from '../../../crypto-core/digest.ts'
import { toHex } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { exportPrivateKey } from '../../../crypto-core/pkcs8.ts'
import { generateKey, type PrivateKey } from '../../../crypto-core/signature.ts'
import { formatChain, leafOf } from '../../certificate/chain.ts'
import { detectKind } from '../../certificate/file-kind.ts'
import { encodeIdentity } from '../../certificate/identity.ts'
import { enroll as requestIdentity } from '../../enrolment/enroll.ts'
import { formatToken, parseToken, plainToken, type Token, tokenKeys } from '../../enrolment/token.ts'
import { loadChainFile } from '../../files/chain-file.ts'
import { parseSecretFile, readFile } from '../../files/read.ts'
import { statePathOf } from '../../files/trust-state.ts'
import { writeFiles } from '../../files/write.ts'
import { refuseFlags } from '../../terminal/flags.ts'
import { warnIfCommitted } from '../../terminal/git.ts'
import { note } from '../../terminal/output.ts'
import { chosenPassword } from '../../terminal/password.ts'
import { usageError } from '../../terminal/run.ts'
import { checkOutputsFor, isDirectoryPrefix, prefixFor } from '../file-names.ts'
import { reportIssued } from '../report.ts'
import { openKey } from './keys.ts'
import type { OidcFlags } from './oidc.ts'

interface EnrollOptions extends OidcFlags {
  tokenFile?: string
}

const MAX_TOKEN_FILE_BYTES = 16 * 1024

export async function enroll(argument: string | undefined, options: EnrollOptions): Promise<void> {
  if (options.oidcTokenFile !== undefined) {
    if (argument !== undefined) throw usageError('Give one token: as an argument or with --oidc-token-file.')
    return (await import('./oidc.ts')).enrollFromFile(options.oidcTokenFile, options)
  }
  refuseFlags(options, ['trust', 'provider', 'watch', 'mode', 'exec'], 'is for --oidc-token-file')
  const token = readToken(argument, options)
  await refuseRepeat(token, options)
  const { out } = options
  // Without a name from --out, the files are named after the subject, which only the answer tells.
  if (out !== undefined && !isDirectoryPrefix(out)) planFiles(undefined, options)
  const password = await chosenPassword(options, 'the new key')
  const pending = await pendingKey(token, password, options)

  try {
    const { identity, roots } = await requestIdentity({ token: formatToken(token), url: options.url, key: pending.key })
    const leaf = leafOf(identity)
    const files = planFiles(leaf.subject, options)
    const secret = await encodeIdentity({ ...identity, signer: pending.key }, { password })
    const outputs = [
      { path: files.identity, data: secret, secret: true },
      { path: files.certificate, data: formatChain(identity) },
    ]
    // Bare roots would be weaker than a policy that someone wrote under this name.
    if (existsSync(files.trust) && detectKind(readFile(files.trust)) === 'policy')
      note(`The policy in ${files.trust} is kept.`)
    else outputs.push({ path: files.trust, data: formatChain({ chain: roots }) })
    writeFiles(outputs, { overwrite: options.force })
    rmSync(pending.path, { force: true })
    // The token's roots are a new start, also for a file that a thief had led away.
    rmSync(statePathOf(files.trust), { force: true })
    reportIssued(options, 'Enrolled', leaf, files)
  } catch (error) {
    // A refusal is not authenticated, but a key made just now for a refused token has never been certified.
    if (error instanceof XttpsError && error.code === 'TOKEN_INVALID' && pending.isNew)
      rmSync(pending.path, { force: true })
    else note(`The key is kept in ${pending.path}, so the same token works when you run the command again.`)
    warnIfCommitted(pending.path, '*.key.pem')
    throw error
  }
}

function readToken(argument: string | undefined, { tokenFile }: EnrollOptions): Token {
  if (argument !== undefined && tokenFile) throw usageError('Give the token once: as an argument or with --token-file.')
  if (tokenFile) return parseSecretFile(tokenFile, 'token', parseToken, MAX_TOKEN_FILE_BYTES)
  if (argument && existsSync(argument)) throw usageError('That is a file. Give it with --token-file.')
  const token = argument ?? process.env.XSSL_TOKEN
  if (!token) throw usageError('Give the token from `xssl token`: as an argument, with --token-file or in XSSL_TOKEN.')
  return parseToken(token)
}

/** The authority would see another key, and could only say that somebody else may have used the token. */
async function refuseRepeat(token: Token, { out }: EnrollOptions): Promise<void> {
  const { serial } = tokenKeys(token)
  const folder = dirname(prefixFor('', out))
  for (const name of await readdir(folder).catch(() => [])) {
    const path = join(folder, name)
    const held = name.endsWith('.id.json') ? await loadChainFile(path).catch(() => undefined) : undefined
    if (held?.leaf.serial !== serial) continue
    const remedy = `Use that identity, and keep it current with \`xssl renew ${path}\`.`
    throw new XttpsError('TOKEN_INVALID', `This token works once, and has already enrolled ${path}. ${remedy}`)
  }
}

function planFiles(
  subject: string | undefined,
  options: EnrollOptions,
): Record<'identity' | 'certificate' | 'trust', string> {
  const prefix = prefixFor(subject ?? '', options.out)
  const files = { identity: `${prefix}.id.json`, certificate: `${prefix}.cert.json`, trust: `${prefix}.trust.json` }
  const inputs = [options.tokenFile, options.passwordFile]
  checkOutputsFor(subject, [{ path: files.identity, secret: true }, { path: files.certificate }], options, inputs)
  // The certificates in this one have the authority's name, and not the subject's.
  checkOutputsFor(undefined, [{ path: files.trust }], options, inputs)
  return files
}

/**
 * A token belongs to the first key that uses it. That key is on disk before the request leaves, so that neither a lost
 * reply nor a crash wastes the token.
 */
async function pendingKey(
  token: Token,
  password: string | undefined,
  options: EnrollOptions,
): Promise<{ path: string; key: PrivateKey; isNew: boolean }> {
  const name = `.xssl-enroll-${toHex(sha256(utf8(plainToken(token)))).slice(0, 16)}.key.pem`
  const path = `${dirname(prefixFor('', options.out))}${sep}${name}`
  const earlier = [path, name].find((each) => existsSync(each))
  if (earlier) return { path: earlier, key: (await openKey(earlier, { ...options, password })).key, isNew: false }
  const key = generateKey(options.algorithm)
  writeFiles([{ path, data: await exportPrivateKey(key, { password }), secret: true }])
  return { path, key, isNew: true }
}

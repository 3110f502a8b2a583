import { join } from 'node:path'
import type { SignatureAlgorithm } from '../../../crypto-core/signature.ts'
import { createAuthority } from '../../authority/create.ts'
import { leafOf } from '../../certificate/chain.ts'
import { parseTime } from '../../certificate/time.ts'
import { type AuthorityOptions, signerIn } from '../../terminal/authority.ts'
import { refuseFlags } from '../../terminal/flags.ts'
import { openIdentity } from '../../terminal/identity.ts'
import { warn } from '../../terminal/output.ts'
import { chosenPassword } from '../../terminal/password.ts'
import { usageError } from '../../terminal/run.ts'
import { warnIfAuthorityCommitted } from '../cautions.ts'
import { CONSTRAINT_FLAGS, type ConstraintFlags, constraintsOf } from '../profile.ts'
import { reportIssued } from '../report.ts'

interface InitOptions extends AuthorityOptions, ConstraintFlags {
  name?: string
  identity?: string
  url?: string
  algorithm?: SignatureAlgorithm
  validFor?: number
  protect?: boolean
}

export async function init(options: InitOptions): Promise<void> {
  const { ca, name, url, algorithm, validFor, database, note } = options
  if (options.identity !== undefined) return initForPeer(options.identity, options)
  if (name === undefined) throw usageError('Name the authority with --name.')
  const [file, ...others] = options.signer ?? []
  if (others.length > 0) throw usageError('A root has one key. Give one --signer.')
  if (file)
    refuseFlags(options, ['algorithm', 'protect', 'passwordFile'], 'is for a key in a file, and not for --signer')
  const signer = await signerIn(file)
  const password = signer ? undefined : await chosenPassword(options, `the authority in ${ca}`)
  const constraints = constraintsOf(options)
  const authority = await createAuthority(ca, {
    name,
    url,
    algorithm,
    validFor,
    constraints,
    password,
    database,
    signer,
    note,
  })
  try {
    if (url === undefined) {
      warn('Without --url, peers will not learn of revocations. Before you issue, run `xssl configure --url URL`.')
    }
    warnIfAuthorityCommitted(ca)
    for (const root of await authority.roots()) {
      reportIssued(options, 'Created', root, { directory: ca, trust: join(ca, 'root.cert.json') })
    }
  } finally {
    await authority.close()
  }
}

/** The peer's key stays in its identity file. A status signer, which can endorse nobody, signs the list in its place. */
async function initForPeer(file: string, options: InitOptions): Promise<void> {
  const { ca, url, validFor, database, note } = options
  refuseFlags(
    options,
    ['name', 'algorithm', 'protect', 'signer', ...CONSTRAINT_FLAGS],
    'is for a new root, and not for --identity',
  )
  if (url === undefined) throw usageError('--identity needs --url, where verifiers will fetch the list.')
  const identity = await openIdentity(file, options)
  const name = leafOf(identity).subject
  const authority = await createAuthority(ca, { name, url, validFor, database, note, signer: identity.signer })
  try {
    for (const root of await authority.roots()) {
      await authority
        .withNote(note ?? '')
        .createStatusSigner({ validFor: parseTime(root.valid_to) - Date.now(), password: null })
      reportIssued(options, 'Created the endorsement list of', root, { directory: ca })
    }
  } finally {
    await authority.close()
  }
}

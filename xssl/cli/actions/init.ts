import { join } from 'node:path'
import type { SignatureAlgorithm } from '../../../crypto-core/signature.ts'
import { createAuthority } from '../../authority/create.ts'
import { warn } from '../kit/output.ts'
import { chosenPassword } from '../kit/password.ts'
import type { AuthorityOptions } from '../support/authority.ts'
import { type ConstraintFlags, constraintsOf } from '../support/profile.ts'
import { reportIssued } from '../support/report.ts'

interface InitOptions extends AuthorityOptions, ConstraintFlags {
  name: string
  url?: string
  algorithm?: SignatureAlgorithm
  validFor?: number
  protect?: boolean
}

export async function init(options: InitOptions): Promise<void> {
  const { ca, name, url, algorithm, validFor, database } = options
  const password = await chosenPassword(options, `the authority in ${ca}`)
  const constraints = constraintsOf(options)
  const authority = await createAuthority(ca, { name, url, algorithm, validFor, constraints, password, database })
  try {
    if (url === undefined) warn('Without --url, certificates name no service, so peers will not learn of revocations.')
    for (const root of await authority.roots()) {
      reportIssued(options, 'Created', root, { directory: ca, trust: join(ca, 'root.cert.json') })
    }
  } finally {
    await authority.close()
  }
}

import { join } from 'node:path'
import type { Authority } from '../../../xssl/authority/types.ts'
import { secretIn } from '../../../xssl/json/secrets.ts'
import { refuseFlags } from '../../../xssl/terminal/flags.ts'
import { openIdentity } from '../../../xssl/terminal/identity.ts'
import { print, printJson, styled } from '../../../xssl/terminal/output.ts'
import { givenPassword } from '../../../xssl/terminal/password.ts'
import { clientOptions, readTarget } from '../endpoint.ts'
import { throwaway } from './certificates.ts'
import { checkServer } from './checks.ts'
import type { Finding } from './finding.ts'
import type { TestFlags } from './flags.ts'
import { checkKnownAnswers } from './known-answers.ts'

const MARKS = {
  pass: styled('green', 'pass'),
  warn: styled('yellow', 'WARN'),
  fail: styled('red', 'FAIL'),
  skip: styled('cyan', 'SKIP'),
}
const NAME_WIDTH = 20

type Section = (target: string, findings: AsyncIterable<Finding>) => Promise<void>

function printFinding({ check, status, detail, fix }: Finding): void {
  print('  ', MARKS[status], `  ${check.padEnd(NAME_WIDTH)}`, status === 'skip' ? `Not checked. ${detail}` : detail)
  if (fix) print(' '.repeat(NAME_WIDTH + 8), styled('bold', status === 'skip' ? 'To check it: ' : 'Fix: '), fix)
}

async function testInstallation(flags: TestFlags, section: Section): Promise<void> {
  refuseFlags(flags, ['ca', 'expired', 'revoked'], 'needs the URL of the server to check')
  await section('known answers', checkKnownAnswers())
  const { withOwnServer } = await import('./own-server.ts')
  await withOwnServer(async ({ urls, authority, trust }) => {
    const materials = { identity: await throwaway(authority), authority }
    for (const url of urls) await section(url, checkServer(readTarget(url), { trust, group: flags.group }, materials))
  })
}

async function testServer(url: string, given: TestFlags, section: Section): Promise<void> {
  const target = readTarget(url)
  const { ca } = given
  const flags = { ...given, password: givenPassword(given), trust: given.trust ?? (ca && join(ca, 'root.cert.json')) }
  const options = await clientOptions(flags)
  const own = typeof options.identity === 'function' ? await options.identity() : options.identity
  const expired = flags.expired === undefined ? undefined : await openIdentity(flags.expired, flags)
  const revoked = flags.revoked === undefined ? undefined : await openIdentity(flags.revoked, flags)
  const check = async (authority?: Authority): Promise<void> => {
    const identity = own ?? (authority && (await throwaway(authority)))
    await section(
      secretIn(target.href) ? target.origin : target.href,
      checkServer(target, options, { identity, authority, expired, revoked }),
    )
  }
  // An authority is written to, so it is used only when it is named here: never from XSSL_CA or ./xssl-ca.
  if (ca === undefined) return check()
  const { withAuthority } = await import('../../../xssl/terminal/authority.ts')
  await withAuthority({ ...flags, ca }, check)
}

export async function runTest(url: string | undefined, flags: TestFlags): Promise<void> {
  const checks: (Finding & { target: string })[] = []
  const section: Section = async (target, findings) => {
    if (!flags.json) print(styled('bold', target))
    for await (const finding of findings) {
      checks.push({ target, ...finding })
      if (!flags.json) printFinding(finding)
    }
  }
  await (url === undefined ? testInstallation(flags, section) : testServer(url, flags, section))

  const count = (wanted: Finding['status']): number => checks.filter(({ status }) => status === wanted).length
  const counts = { pass: count('pass'), warn: count('warn'), fail: count('fail'), skip: count('skip') }
  const ok = flags.strict ? counts.pass === checks.length : counts.fail === 0
  if (flags.json) printJson({ ok, counts, checks })
  else print(`${counts.pass} passed, ${counts.fail} failed, ${counts.warn} with a warning, ${counts.skip} not checked.`)
  if (!ok) process.exitCode = 1
}

import { XttpsError } from '../../../crypto-core/error.ts'
import { loadChainFile } from '../../../xssl/files/chain-file.ts'
import { loadTrust } from '../../../xssl/files/load.ts'
import { parseFile, pathOf } from '../../../xssl/files/read.ts'
import { quote } from '../../../xssl/json/text.ts'
import { print, printJson, styled, warn } from '../../../xssl/terminal/output.ts'
import { usageError } from '../../../xssl/terminal/run.ts'
import { validateChain } from '../../../xssl/trust/validate.ts'
import { failedTests } from '../../access/access.ts'
import { type AccessDocument, readAccessDocument } from '../../access/document.ts'
import { explain } from '../../access/explain.ts'
import { parseRequest } from '../../access/pattern.ts'
import type { PeerClaims } from '../../access/peer-rule.ts'
import type { AccessFlags } from './flags.ts'

function loadDocument(file: string): Promise<AccessDocument> {
  return parseFile(pathOf(file), readAccessDocument)
}

export async function runTests(file: string, { json }: AccessFlags): Promise<void> {
  const document = await loadDocument(file)
  const failures = failedTests(document)
  const passed = document.tests.length - failures.length
  if (json) printJson({ passed, failed: failures.length, failures })
  else {
    for (const failure of failures) print(styled('red', 'FAIL'), ` ${failure}`)
    print(`${passed} passed, ${failures.length} failed`)
  }
  if (document.tests.length === 0) warn('The file has no tests. Only its form was checked.')
  if (failures.length > 0) throw new XttpsError('POLICY_INVALID', 'No server takes an access file whose tests fail.')
}

/** Without a trust file, the certificate is taken at its word. */
async function claimsIn(file: string, trustFile: string | undefined): Promise<PeerClaims> {
  const chainFile = await loadChainFile(file)
  if (trustFile) return validateChain(chainFile, { trust: await loadTrust(trustFile), purpose: 'client' })
  const { leaf, chain } = chainFile
  const issuers = chain.map(({ issuer_bind }) => issuer_bind.identity_hash)
  return { subject: leaf.subject, roles: leaf.extensions.roles ?? [], identityHash: leaf.identity_hash, issuers, chain }
}

export async function runExplain(file: string, certificate: string, asked: string, flags: AccessFlags): Promise<void> {
  const request = parseRequest(asked)
  if (request !== 'TCP' && request.method === '*') throw usageError('Name one method, such as GET.')
  const document = await loadDocument(file)
  const peer = await claimsIn(certificate, flags.trust)
  const explanation = explain(document.rules, peer, request)
  const { allowed, rule = '', pattern, note, nearest } = explanation
  if (flags.json) printJson({ subject: peer.subject, roles: peer.roles, mode: document.mode, ...explanation })
  else if (allowed) print(styled('green', 'Allowed'), ` by ${quote(rule)}: ${pattern}`)
  else {
    print(styled('red', 'Not allowed'), `: no rule lets ${quote(peer.subject)} do that.`)
    if (note) print(note)
    for (const near of nearest) print(`  ${quote(near.rule)} ${near.lacks.join(', and ') || 'matches in part'}`)
    if (document.mode === 'report') print('In the mode "report", the request is served all the same.')
  }
  if (failedTests(document).length > 0) warn('No server takes this file, since its tests fail. See: xttps access test')
  if (!allowed) process.exitCode = 1
}

import { XttpsError } from '../../../crypto-core/error.ts'
import { identityHash } from '../../certificate/keys.ts'
import { changeAttachments, changedMeanwhile, loadChainFile } from '../../files/chain-file.ts'
import { parseFile } from '../../files/read.ts'
import { writeFiles } from '../../files/write.ts'
import { auditLog, compareCheckpoints } from '../../log/audit.ts'
import { type Checkpoint, checkpointDigest, parseCheckpoint, verifyCheckpoint } from '../../log/checkpoint.ts'
import { findLogProof, verifyLogProof, withLogProof } from '../../log/proof.ts'
import { fetchLogProof } from '../../log/prove.ts'
import { witnessCheckpoint } from '../../log/witness.ts'
import { openIdentity } from '../../terminal/identity.ts'
import { printFields } from '../../terminal/layout.ts'
import { print, styled } from '../../terminal/output.ts'
import { checkOutputs } from '../../terminal/output-files.ts'
import { usageError } from '../../terminal/run.ts'
import { checkpointFields } from '../checkpoint.ts'
import { stripSuffix } from '../file-names.ts'
import { counted, report } from '../report.ts'
import { type Log, type SourceOptions, withLogs } from './log-source.ts'
import { lastCheckpoint, rememberCheckpoint } from './log-state.ts'

interface Audited {
  issuer: string
  log: string
  size: number
  added: number
  first: boolean
  digest: string
}

export async function audit(
  file: string | undefined,
  options: SourceOptions & { state: string; against?: string },
): Promise<void> {
  const other = options.against ? await parseFile(options.against, parseCheckpoint) : undefined
  const chainFile = file === undefined ? undefined : await loadChainFile(file)
  const audited = await withLogs(chainFile, options, async (logs) => {
    if (other && !logs.some(({ issuer }) => issuer.identity_hash === other.log)) {
      throw new XttpsError('NOT_FOUND', `${options.against} is a checkpoint of another log, ${other.log}.`)
    }
    const results: Audited[] = []
    for (const log of logs) results.push(await auditOne(log, options.state, other))
    return results
  })
  report(options, { logs: audited }, () => {
    for (const { issuer, size, added, first } of audited) {
      const since = first ? 'first audit' : `${added} since the last audit`
      print(styled('green', 'Consistent'), ` log of ${issuer}: ${counted(size, 'entry', 'entries')} (${since})`)
    }
  })
}

async function auditOne({ issuer, reader }: Log, state: string, other: Checkpoint | undefined): Promise<Audited> {
  const log = issuer.identity_hash
  const previous = lastCheckpoint(state, log)
  const { checkpoint, added } = await auditLog({ issuer, source: reader, previous })
  if (other?.log === log) {
    verifyCheckpoint(other, issuer)
    await compareCheckpoints(reader, other, checkpoint)
  }
  await rememberCheckpoint(state, previous, checkpoint)
  return {
    issuer: issuer.subject,
    log,
    size: checkpoint.size,
    added,
    first: !previous,
    digest: checkpointDigest(checkpoint),
  }
}

export async function checkpoint(
  file: string | undefined,
  options: SourceOptions & { digest?: boolean; out?: string; force?: boolean },
): Promise<void> {
  const { out, force } = options
  const inputs = [file, options.trust, options.passwordFile]
  if (out) checkOutputs([{ path: out }], { force, inputs, reserved: [options.ca] })
  const chainFile = file === undefined ? undefined : await loadChainFile(file)
  const signed = await withLogs(chainFile, options, async ([{ issuer, reader }, ...others]) => {
    // An authority lists its active issuer first. A trust file has no such order.
    if (options.trust && others.length > 0)
      throw usageError(`${options.trust} has several roots. Pick one with --issuer.`)
    const latest = await reader.checkpoint()
    verifyCheckpoint(latest, issuer)
    return latest
  })
  if (out) writeFiles([{ path: out, data: `${JSON.stringify(signed, undefined, 2)}\n` }], { overwrite: force })
  const digest = checkpointDigest(signed)
  report(options, options.digest ? { digest } : signed, () => {
    if (options.digest) return print(digest)
    printFields([...checkpointFields(signed), ['Saved in', out]])
  })
}

export async function prove(file: string, options: SourceOptions): Promise<void> {
  const chainFile = await loadChainFile(file)
  const { leaf } = chainFile
  const proof = await withLogs(chainFile, options, ([{ issuer, reader }]) => fetchLogProof(reader, leaf, issuer))
  await changeAttachments(file, leaf, ({ attachments }) => withLogProof(attachments, proof))
  const { index, checkpoint } = proof
  report(options, { file, log: checkpoint.log, index, size: checkpoint.size }, () =>
    print(styled('green', 'Proved'), ` ${leaf.subject} at index ${index} of a log of ${checkpoint.size}, in ${file}`),
  )
}

export async function witness(
  file: string,
  options: SourceOptions & { identity: string; state?: string },
): Promise<void> {
  // Whoever forged a certificate would choose the URL in it too, and show the witness a log of their own.
  if (!options.trust || !options.url)
    throw usageError('A witness names the log that it watches. Pass --trust and --url.')
  const chainFile = await loadChainFile(file)
  const { leaf } = chainFile
  const proof = findLogProof(chainFile.attachments, leaf)
  if (!proof) throw new XttpsError('NOT_FOUND', `${file} holds no log proof. Run \`xssl log prove\` on it first.`)
  const { signer } = await openIdentity(options.identity, options)
  const state = options.state ?? `${stripSuffix(options.identity)}.witness.json`

  const checkpoint = await withLogs(chainFile, options, async ([{ issuer, reader }]) => {
    verifyLogProof(proof, leaf, issuer)
    const previous = lastCheckpoint(state, issuer.identity_hash)
    const seen = { checkpoint: proof.checkpoint, issuer, source: reader, previous, signer, now: Date.now() }
    const witnessed = await witnessCheckpoint(seen)
    await rememberCheckpoint(state, previous, witnessed.latest)
    return witnessed.checkpoint
  })
  await changeAttachments(file, leaf, ({ attachments }) => {
    if (JSON.stringify(findLogProof(attachments, leaf)) !== JSON.stringify(proof)) throw changedMeanwhile(file)
    return withLogProof(attachments, { ...proof, checkpoint })
  })
  const hash = identityHash(signer.publicKey)
  report(options, { file, log: checkpoint.log, size: checkpoint.size, witness: hash }, () =>
    print(styled('green', 'Co-signed'), ` the checkpoint of size ${checkpoint.size} in ${file}, as ${hash}`),
  )
}

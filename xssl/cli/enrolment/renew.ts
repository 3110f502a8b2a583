import { XttpsError } from '../../../crypto-core/error.ts'
import { exportPrivateKey } from '../../../crypto-core/pkcs8.ts'
import { generateKey } from '../../../crypto-core/signature.ts'
import { leafOf } from '../../certificate/chain.ts'
import { type Identity, parseIdentity, readIdentityFile } from '../../certificate/identity.ts'
import { formatTime, parseTime } from '../../certificate/time.ts'
import type { Certificate } from '../../certificate/types.ts'
import type { AuthorityRoots } from '../../enrolment/current-root.ts'
import { renewAll } from '../../enrolment/renew.ts'
import { nextRenewal } from '../../enrolment/renewal-loop.ts'
import { isProtected } from '../../files/chain-file.ts'
import { loadTrust } from '../../files/load.ts'
import { parseFile } from '../../files/read.ts'
import {
  keepFileRenewed,
  NotSaved,
  type RenewingFileOptions,
  renewCertificateFile,
  saveRenewal,
} from '../../files/renewing.ts'
import { setMode } from '../../files/write.ts'
import { deferred } from '../../runtime/async.ts'
import { monotonicClock } from '../../runtime/clock.ts'
import { every, FOREGROUND } from '../../runtime/timers.ts'
import { runDaemon, type UntilStopped } from '../../terminal/daemon.ts'
import { note, print, printJson, styled, warn } from '../../terminal/output.ts'
import { type PasswordOptions, withPassword } from '../../terminal/password.ts'
import { describeError } from '../../terminal/run.ts'
import type { Trust } from '../../trust/trust.ts'
import { summarize, when } from '../report.ts'
import { Hook, type ReaderFlags } from './hook.ts'
import { catchUpOnce, followEnrolledTrust, warnOfStaleTrust } from './trust.ts'

interface RenewOptions extends PasswordOptions, ReaderFlags {
  watch?: boolean
  ifDue?: boolean
  newKey?: boolean
  url?: string
  trust?: string
  follow: boolean
  json?: boolean
}

interface Opened {
  identity: Identity
  /** Only where the key has one. */
  password: string | undefined
  trust: Trust | undefined
}

const FILE_CHECK_INTERVAL = 1000

async function open(file: string, options: RenewOptions): Promise<Opened> {
  const trust = options.trust ? await loadTrust(options.trust) : undefined
  const opened = await parseFile(file, (bytes) =>
    withPassword(options, file, async (password) => ({
      identity: await parseIdentity(bytes, { password }),
      password: isProtected(readIdentityFile(bytes).privateKey) ? password : undefined,
      trust,
    })),
  )
  setMode(file, options.mode)
  return opened
}

export async function renew(file: string, options: RenewOptions): Promise<void> {
  if (options.watch) return runDaemon((untilStopped) => keepRenewing(file, options, untilStopped))
  const opened = await open(file, options)
  const isDue = !options.ifDue || nextRenewal(opened.identity, Date.now()) <= Date.now()
  // First, so that the trust file is current even where the renewal is refused or not due.
  const hasNewRoots = await catchUpOnce(file, opened.identity, options, isDue)
  let isRenewed = false
  try {
    if (isDue) await renewOnce(file, opened, options)
    else reportState(opened.identity, false, options)
    isRenewed = isDue
  } finally {
    if (isRenewed || hasNewRoots) await new Hook(options.exec).run(file)
  }
}

async function renewOnce(file: string, { identity, password, trust }: Opened, options: RenewOptions): Promise<void> {
  const key = options.newKey ? generateKey(identity.signer.publicKey.algorithm) : undefined
  const privateKey = key && (await exportPrivateKey(key, { password }))
  let roots: AuthorityRoots = []
  const renewed = await renewAll(identity, { url: options.url, key, trust, onWarning: warn }, (told) => {
    roots = told
  })
  await saveRenewal(file, identity, renewed, privateKey)
  await renewCertificateFile(file, identity, renewed).catch((error: unknown) => warn(describeError(error)))
  reportState(renewed, true, options)
  await warnOfStaleTrust(file, roots, options)
}

/** Refusals are not signed, so anyone on the path could send one. Only expiry ends the watch, or a file that cannot be saved. */
async function keepRenewing(file: string, options: RenewOptions, untilStopped: UntilStopped): Promise<void> {
  const { identity, password, trust } = await open(file, options)
  const hook = new Hook(options.exec)
  let failed = false
  let unsaved: NotSaved | undefined
  let end = monotonicEnd(leafOf(identity))
  const following = await followEnrolledTrust(file, identity, options, () => void hook.run(file))
  const renewal: RenewingFileOptions = {
    password,
    trust,
    url: options.url,
    onRenew: (renewed) => {
      failed = false
      end = monotonicEnd(leafOf(renewed))
      // Something else may have replaced the file since the start.
      setMode(file, options.mode)
      reportState(renewed, true, options)
      void hook.run(file)
    },
    onError: (error) => {
      failed = true
      if (error instanceof NotSaved) unsaved = error
      else warn(describeError(error))
    },
  }
  const provider = await keepFileRenewed(file, renewal, (roots) => {
    // A rotation may be only seconds old.
    void Promise.resolve(following?.catchUp()).then(() => warnOfStaleTrust(file, roots, options))
  })
  async function check(): Promise<void> {
    if (unsaved) throw unsaved
    const leaf = leafOf(await provider())
    if (end.serial !== leaf.serial) end = monotonicEnd(leaf)
    if (failed && Date.now() > parseTime(leaf.valid_to) && monotonicClock() >= end.at) throw expiry(file, leaf)
  }
  const failure = deferred<never>()
  const stopChecking = every(FILE_CHECK_INTERVAL, () => check().catch(failure.reject), FOREGROUND)
  const stopped = untilStopped()
  note(`Watching ${file}. The next renewal is due at ${when(formatTime(nextRenewal(identity, Date.now())))}.`)
  try {
    await Promise.race([stopped, failure.promise])
  } finally {
    stopChecking()
    provider.close()
    following?.close()
    hook.close()
  }
}

/** Expiry must show on the monotonic clock too, which ignores a date that jumps ahead once this has been noted. */
function monotonicEnd({ serial, valid_to }: Certificate): { serial: string; at: number } {
  return { serial, at: monotonicClock() + parseTime(valid_to) - Date.now() }
}

function expiry(file: string, { valid_to }: Certificate): XttpsError {
  const remedy = 'Get a new token with `xssl token`, and run `xssl enroll --force`.'
  return new XttpsError('CERT_EXPIRED', `${file} expired at ${valid_to} before it could be renewed. ${remedy}`)
}

/** One line, since a watch prints many. */
function reportState(identity: Identity, renewed: boolean, { json, watch }: RenewOptions): void {
  const leaf = leafOf(identity)
  const due = formatTime(nextRenewal(identity, Date.now()))
  if (json) printJson({ renewed, ...summarize(leaf), due }, { compact: watch })
  else if (renewed)
    print(styled('green', 'Renewed'), ` ${leaf.subject} until ${when(leaf.valid_to)}, serial ${leaf.serial}`)
  else print(`${leaf.subject} is not due for renewal until ${when(due)}`)
}

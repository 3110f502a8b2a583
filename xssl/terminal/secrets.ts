// A secret in the wrong place is refused before a command starts, so that no message, file name or certificate gets it.
import type { Argument, Command, Option } from 'commander'
import { XttpsError } from '../../crypto-core/error.ts'
import { type SecretKind, secretIn } from '../json/secrets.ts'

type Holder = Option | Argument
type Allows = (given: { value: string; kind: SecretKind; inVariable: boolean }) => boolean

const allowances = new WeakMap<Holder, Allows>()

const REMEDIES: Readonly<Record<SecretKind, string>> = {
  'a private key': 'Give the path of its file, or for xttps put an identity in the variable XTTPS_IDENTITY.',
  'an enrolment token':
    'xssl enroll takes it as its argument, in XSSL_TOKEN, or from the file that --token-file names.',
  'an OpenID Connect token': 'Save it in a file, and give --oidc-token-file that path.',
  'a URL with a password':
    'Only --database takes one. xttps fetch has --user, and xttps serve has --store-password-file.',
  'a PIN': "It belongs in a signer file's command, and --signer takes that file's path.",
}

/** Marks an option or argument that is meant for secrets. The code behind it must then keep them out of its errors. */
export function takesSecrets<T extends Holder>(holder: T, allows: Allows = () => true): T {
  allowances.set(holder, allows)
  return holder
}

/** Commander quotes what it refuses. */
export function screenComplaint(complaint: string): string {
  const kind = secretIn(complaint)
  // A password has no form to know it by, and `--password=` is the first thing that people try.
  if (!kind) return complaint.replace(/^(error: unknown option '--[^=']*)=.*'/s, "$1'")
  const place = /^error: option '(?:-\w, )?(--[\w-]+)/.exec(complaint)?.[1] ?? 'An argument'
  return `error: ${misplaced(place, kind)}\n`
}

export function refuseMisplacedSecrets(command: Command): void {
  for (const option of command.options) {
    const inVariable = command.getOptionValueSource(option.attributeName()) === 'env'
    const place = inVariable ? option.envVar : option.long
    check(option, command.getOptionValue(option.attributeName()), place ?? option.flags, inVariable)
  }
  for (const [index, argument] of command.registeredArguments.entries()) {
    check(argument, command.processedArgs[index], `The argument <${argument.name()}>`, false)
  }
}

function check(holder: Holder, given: unknown, place: string, inVariable: boolean): void {
  for (const value of [given].flat().filter((each) => typeof each === 'string')) {
    const kind = secretIn(value)
    if (kind && !allowances.get(holder)?.({ value, kind, inVariable })) {
      throw new XttpsError('INVALID_ARGUMENT', misplaced(place, kind))
    }
  }
}

function misplaced(place: string, kind: SecretKind): string {
  if (place === 'XTTPS_IDENTITY') {
    return `${place} holds ${kind}, which is not shown, and no whole identity. Give it all of NAME.id.json, best in base64.`
  }
  return `${place} holds ${kind}, which does not belong there and is not shown. ${REMEDIES[kind]}`
}

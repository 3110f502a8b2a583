import { type Command, Option } from 'commander'
import { text } from '../../terminal/flags.ts'
import { passwordOption } from '../../terminal/password.ts'
import { define, defineGroup, lazy, using } from '../define.ts'
import {
  authorityOptions,
  issuerOption,
  noteOption,
  outputFileOptions,
  signingOptions,
  validForOption,
} from '../options.ts'

export function addTrustCommands(program: Command): void {
  using(
    define(
      program,
      'endorse <file>',
      "Add an authority's or a peer's endorsement to a certificate or identity, in place",
      'xssl endorse api.id.json --ca ./security-ca',
      'xssl endorse bob.cert.json --identity alice.id.json',
    ),
    text('--identity <file>', 'endorse as this peer, for a web of trust').conflicts('issuer'),
    text('--fingerprint <digest>', 'refuse unless the certificate has this fingerprint'),
    validForOption('90d'),
    issuerOption(),
    authorityOptions(passwordOption("the password of the endorser's key")),
    noteOption(),
  ).action(lazy(async () => (await import('./endorse.ts')).endorse))

  const log = defineGroup(
    program,
    'log',
    'Audit the transparency log, and take checkpoints and proofs from it',
    'xssl log audit --trust root.cert.json',
    'xssl log prove api.id.json',
  )
  using(
    define(
      log,
      'audit [file]',
      "Check that the log only grew since the last audit; [file] picks its issuer's log",
      'xssl log audit --trust root.cert.json --state audit.json',
    ),
    text('--state <file>', 'where the last checkpoints are remembered').default('xssl-audit.json'),
    text('--against <file>', 'also compare with a checkpoint that someone else was shown'),
    sourceOptions(),
  ).action(lazy(async () => (await import('./log.ts')).audit))
  using(
    define(
      log,
      'checkpoint [file]',
      "Get a signed checkpoint; [file] picks its issuer's log",
      'xssl log checkpoint --digest --out checkpoint.json',
    ),
    new Option('--digest', 'print only its digest, for anchoring on an outside ledger'),
    outputFileOptions('save the checkpoint here'),
    sourceOptions(),
  ).action(lazy(async () => (await import('./log.ts')).checkpoint))
  using(
    define(log, 'prove <file>', 'Add an inclusion proof to a certificate or identity', 'xssl log prove api.id.json'),
    sourceOptions(),
  ).action(lazy(async () => (await import('./log.ts')).prove))
  using(
    define(
      log,
      'witness <file>',
      "Co-sign the checkpoint in a file's proof, if it agrees with all this witness has seen",
      'xssl log witness api.cert.json --identity witness.id.json --trust root.cert.json --url http://127.0.0.1:8700',
    ),
    text('--identity <file>', "the witness's identity").makeOptionMandatory(),
    text('--state <file>', 'where it remembers checkpoints (default: NAME.witness.json beside the identity)'),
    sourceOptions(),
  ).action(lazy(async () => (await import('./log.ts')).witness))
}

function sourceOptions(): Option[] {
  return [
    text('--trust <file>', 'read the log from its service, checked against these roots (default: the local authority)'),
    text('--url <url>', 'read it here (default: the URL in the certificate)'),
    issuerOption(),
    ...signingOptions(),
  ]
}

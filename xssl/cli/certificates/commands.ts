import { type Command, Option } from 'commander'
import { choice, text } from '../../terminal/flags.ts'
import { passwordOption } from '../../terminal/password.ts'
import { duration, integer, repeated } from '../../terminal/values.ts'
import { define, lazy, using } from '../define.ts'
import { remoteOptions } from '../operators/options.ts'
import {
  algorithmOption,
  authorityOptions,
  constraintOptions,
  directoryOption,
  issuerOption,
  newSignerOption,
  noteOption,
  outputOptions,
  profileOptions,
  protectOption,
  replacesOption,
  signingOptions,
  unused,
  validForOption,
} from '../options.ts'

export function addCertificateCommands(program: Command): void {
  using(
    define(
      program,
      'issue [subject]',
      'Issue a certificate for a peer, an intermediate or a status signer',
      'xssl issue api --dns localhost --ip 127.0.0.1',
      'xssl issue alice --role admin --valid-for 30d --meta team=ops',
      'xssl issue --request api.request.json',
      'xssl issue "Acme EU" --usage issuer --dir eu-ca --max-depth 0 --permit-dns eu.example.test',
      'xssl issue --usage status',
    ),
    profileOptions('client or server; or issuer; or status'),
    validForOption('90d; 5y for an issuer, 1y for a status signer'),
    algorithmOption().conflicts('request'),
    text('--request <file>', 'certify the key in a file from `xssl request`'),
    issuerOption(),
    outputOptions(),
    text('--key-password-file <file>', 'protect the new key with the password in this file').conflicts('request'),
    protectOption().conflicts('request'),
    signingOptions(),
    text(
      '--dir <dir>',
      'make the intermediate an authority of its own, in this new directory, or the successor in that one',
    ),
    replacesOption(),
    newSignerOption(),
    text('--url <url>', "where that authority's service will be"),
    constraintOptions(),
    noteOption(),
  ).action(lazy(async () => (await import('./issue.ts')).issue))

  using(
    define(
      program,
      'inspect <file>',
      'Show a certificate, identity, request, list or policy, without judging it',
      'xssl inspect api.cert.json',
    ),
    unused(directoryOption()),
    unused(passwordOption()),
  ).action(lazy(async () => (await import('./inspect.ts')).inspect))

  using(
    define(program, 'list', 'List what the authority has issued', 'xssl list --status valid --expires-within 30d'),
    text('--subject <subject>', 'only this subject'),
    choice('--status <status>', 'only those in this state', ['valid', 'expired', 'revoked', 'untrusted']),
    new Option('--expires-within <time>', 'only those that expire this soon').argParser(duration),
    new Option('--limit <n>', 'at most this many').argParser(integer(1, 1e9)),
    authorityOptions(),
    remoteOptions(),
  ).action(lazy(async () => (await import('./list.ts')).list))

  using(
    define(
      program,
      'verify <file>',
      'Check a certificate or identity as a peer would',
      'xssl verify api.cert.json --name localhost',
      'xssl verify alice.cert.json --trust policy.json --explain',
    ),
    text('--trust <file>', 'roots or a trust policy (default: the local authority and its revocations)'),
    text('--name <host>', 'a host that the certificate must name'),
    choice('--usage <usage>', 'a purpose that it must allow', ['client', 'server']),
    new Option('--explain', 'draw each path, with the rules that it passed and failed'),
    new Option('--crl <file>', 'with --trust: an exported revocation list to use (repeatable)').argParser(repeated),
    new Option('--offline', 'with --trust: ask no revocation service'),
    new Option('--soft-fail', 'with --trust: accept a certificate whose revocation cannot be checked'),
    authorityOptions(),
  ).action(lazy(async () => (await import('./verify.ts')).verify))
}

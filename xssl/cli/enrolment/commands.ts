import { Argument, type Command, Option } from 'commander'
import { text } from '../../terminal/flags.ts'
import { passwordOption } from '../../terminal/password.ts'
import { takesSecrets } from '../../terminal/secrets.ts'
import { commandLine, duration, fileMode, port } from '../../terminal/values.ts'
import { define, lazy, using } from '../define.ts'
import { remoteOptions } from '../operators/options.ts'
import {
  algorithmOption,
  directoryOption,
  issuerOption,
  noteOption,
  outputOptions,
  profileOptions,
  protectOption,
  signingOptions,
  unused,
  validForOption,
} from '../options.ts'

export function addEnrolmentCommands(program: Command): void {
  using(
    define(program, 'token <subject>', 'Make a single-use enrolment token', 'xssl token api --dns api.example.test'),
    profileOptions(),
    validForOption('90d'),
    new Option('--expires-in <time>', 'how long the token can be used (default: 15m)').argParser(duration),
    text('--url <url>', "where the machine reaches the service (default: the authority's URL)"),
    issuerOption(),
    signingOptions(),
    noteOption(),
    remoteOptions(),
  ).action(lazy(async () => (await import('./token.ts')).token))

  using(
    define(
      program,
      'enroll',
      'Trade a token for an identity',
      'xssl enroll --token-file token.txt --out api',
      'xssl enroll --oidc-token-file token --trust root.cert.json --url http://ca.example.test:8700 --watch',
    ).addArgument(takesSecrets(new Argument('[token]'), ({ kind }) => kind === 'an enrolment token')),
    text('--token-file <file>', 'read the token from a file (or XSSL_TOKEN), which keeps it out of the process list'),
    text('--url <url>', 'reach the service here (default: the URL in the token)'),
    text('--oidc-token-file <file>', 'trade the OpenID Connect token in this file').conflicts('tokenFile'),
    text('--trust <file>', 'with that: the roots that the service must prove itself to'),
    text('--provider <name>', 'with that: the rule to be judged by (default: the first that matches)'),
    new Option('--watch', 'with that: keep running, and enrol again at two thirds of each life'),
    readerOptions('with that: '),
    newKeyOptions(),
  ).action(lazy(async () => (await import('./enroll.ts')).enroll))

  using(
    define(
      program,
      'login',
      'Sign in with a provider, and get an identity',
      'xssl login --trust root.cert.json --url http://ca.example.test:8700',
    ),
    text('--trust <file>', 'the roots that the service must prove itself to').makeOptionMandatory(),
    text('--url <url>', 'where the service is (default: the URL in the root)'),
    text('--provider <name>', 'which provider, where there are several'),
    new Option('--device', 'show a code to type on another device'),
    new Option('--no-browser', 'only print the address to open'),
    new Option('--port <port>', 'where the browser returns to (default: any)').argParser(port).conflicts('device'),
    text('--redirect-uri <url>', 'the whole of that address (default: http://127.0.0.1/callback)').conflicts([
      'device',
      'port',
    ]),
    newKeyOptions(),
  ).action(lazy(async () => (await import('./login.ts')).login))

  using(
    define(program, 'renew <file>', 'Renew an identity file in place', 'xssl renew api.id.json --watch'),
    new Option('--watch', 'keep running, and renew at two thirds of each life'),
    new Option('--if-due', 'renew nothing before two thirds of the life, for cron').conflicts('watch'),
    new Option('--new-key', 'replace the key too').conflicts('watch'),
    text('--url <url>', 'reach the service here (default: the URL in the certificate)'),
    text('--trust <file>', 'also accept a certificate under these roots, after a rotation without cross-signing'),
    new Option('--no-follow', "leave NAME.trust.json as it is, whatever becomes of the authority's roots"),
    readerOptions(),
    passwordOption("the password of the identity's key"),
    unused(directoryOption()),
  ).action(lazy(async () => (await import('./renew.ts')).renew))

  using(
    define(program, 'request <subject>', 'Make a key and a request for it', 'xssl request api --dns api.example.test'),
    profileOptions(),
    text('--key <file>', 'use this private key or identity, and make no new one').conflicts(['algorithm', 'protect']),
    text('--signer <file>', 'use the key in hardware that this file names').conflicts(['key', 'algorithm', 'protect']),
    newKeyOptions(),
  ).action(lazy(async () => (await import('./request.ts')).request))

  using(
    define(
      program,
      'assemble <file>',
      'Join a certificate and its key into an identity',
      'xssl assemble api.cert.json',
    ),
    text('--key <file>', 'the private key (default: NAME.key.pem beside the certificate)'),
    text('-o, --out <prefix>', "the start of the file's name (default: the certificate's)"),
    new Option('--force', 'replace the file if it exists'),
    passwordOption('the password of the key'),
    directoryOption().hideHelp(),
  ).action(lazy(async () => (await import('./assemble.ts')).assemble))
}

function readerOptions(lead: string = ''): Option[] {
  return [
    new Option('--mode <mode>', `${lead}give the identity file this mode, such as 640`).argParser(fileMode),
    new Option('--exec <command>', `${lead}run this after each change, without a shell`).argParser(commandLine),
  ]
}

function newKeyOptions(): Option[] {
  return [
    algorithmOption(),
    ...outputOptions(),
    passwordOption('protect the key with the password in this file'),
    protectOption(),
    // These commands need no authority, but must not write over one that happens to be here.
    directoryOption().hideHelp(),
  ]
}

// The shape of the tree, which `npm run lint` holds. Type imports count like any other.

/** The entries of a folder, lowest row first. An entry imports only from the rows before its own. */
const ORDER = {
  '': ['contexts', 'crypto-core', 'xssl', 'xttps', 'commands'],
  'xssl/': [
    ...[
      'runtime http',
      'json schemas',
      'service-io certificate',
      'log path roots',
      'trust revocation',
      'verifier.ts',
      'enrolment',
      'files dashboard',
    ],
    ...['authority', 'console terminal', 'cli index.ts'],
  ],
  'xssl/revocation/': ['limits.ts', 'documents', 'following', 'knowledge', 'options.ts'],
  'xssl/authority/': ['store', 'state', 'issuing revoking backup', 'oidc operators', 'service'],
  'xttps/': [
    'protocol',
    'platform',
    'transport',
    'access stores',
    'client server',
    'hono',
    'admin node operator otel testing index.ts',
    'tools',
  ],
  'xttps/protocol/': ['wire', 'handshake fast', 'records'],
}

const anyOf = (folder, names) => `^${folder}(${names.join('|')})(/|$)`

const order = Object.entries(ORDER).flatMap(([folder, rows]) =>
  rows.flatMap((row, index) =>
    row.split(' ').map((entry) => ({
      name: `${folder}${entry} imports only from below`,
      from: { path: anyOf(folder, [entry]) },
      to: { path: anyOf(folder, rows.slice(index).join(' ').split(' ')), pathNot: anyOf(folder, [entry]) },
    })),
  ),
)

const rules = [
  ...order,
  { name: 'no circle of files', from: {}, to: { circular: true } },
  { name: 'no circle of folders', scope: 'folder', from: {}, to: { circular: true } },
  { name: 'every import resolves', from: { pathNot: '^examples/' }, to: { couldNotResolve: true } },
  { name: 'contexts need nothing', from: { path: '^contexts/' }, to: { pathNot: '^contexts/' } },
  {
    name: 'the source does not import its own build, the tests or the examples',
    from: { pathNot: '^examples/' },
    to: { path: '^(dist|tests|examples|scripts)/' },
  },
  {
    name: 'examples use the published entry points only',
    from: { path: '^examples/' },
    to: { dependencyTypes: ['local'], pathNot: '^examples/' },
  },
]

module.exports = {
  forbidden: rules.map((rule) => ({ severity: 'error', ...rule })),
  options: {
    // The TypeScript parser needs a JavaScript API, which TypeScript 7 lacks.
    parser: 'swc',
    webpackConfig: { fileName: 'scripts/source-aliases.cjs' },
    doNotFollow: { path: 'node_modules|^dist/' },
    exclude: { path: '^examples/dist/|/generated/' },
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['node', 'import', 'default'] },
  },
}

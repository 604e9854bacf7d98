import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

const onlyImports = (regex, message) => ({
  'no-restricted-imports': ['error', { patterns: [{ regex, message }] }],
});

const NO_COMMA = {
  selector: 'SequenceExpression',
  message: 'Write statements in place of the comma operator.',
};

export default defineConfig(
  { ignores: ['dist', 'coverage', 'test/api'] },
  js.configs.recommended,
  // These use the globals of Node or Jest.
  { files: ['test/release/programs/*'], rules: { 'no-undef': 'off' } },
  {
    files: ['{loops,src,demos}/**/*.{ts,cts}'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      // What users throw is passed on as it is, whatever its type.
      '@typescript-eslint/only-throw-error': ['error', { allowThrowingUnknown: true }],
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
    },
  },
  { files: ['src/**/*.{ts,cts}'], rules: { 'no-restricted-syntax': ['error', NO_COMMA] } },
  {
    files: ['loops/**/*.ts'],
    rules: {
      ...onlyImports(
        '^(?!\\.|rxjs(/|$)|luxon$)|(^|/)src/',
        'loops/ runs in browsers too: it imports only rxjs, luxon and itself.',
      ),
      'no-restricted-globals': ['error', 'process', 'Buffer', 'require'],
      'no-restricted-syntax': [
        'error',
        NO_COMMA,
        { selector: 'ImportExpression', message: 'Import statically.' },
      ],
    },
  },
  { files: ['src/**/*.cts'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['demos/**/*.ts'],
    rules: onlyImports('^(\\.\\./)+(src|loops)/', "Demos import 'loopwire' by name, as users do."),
  },
  {
    files: ['test/**/*.ts'],
    extends: [ts.configs.recommended],
    rules: {
      '@typescript-eslint/no-explicit-any': 'off',
      // A loop that only drains a stream has no use for its items.
      '@typescript-eslint/no-unused-vars': ['error', { varsIgnorePattern: '^_$' }],
    },
  },
);

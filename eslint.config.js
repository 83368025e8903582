import js from '@eslint/js'
import { defineConfig } from 'eslint/config'
import ts from 'typescript-eslint'

export default defineConfig(
  {
    ignores: ['target', 'server/assets', 'tests/released', '*/dist', 'tests/types/generated', '**/.data'],
  },
  js.configs.recommended,
  ts.configs.strict,
  {
    files: ['{lens,web-client}/src/**/*.{ts,tsx}', 'web-client/{apps,examples}/**/*.{ts,tsx}'],
    ignores: ['**/*.test.{ts,tsx}', 'web-client/src/testing/**'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
)

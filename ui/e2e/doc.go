// Package e2e works the real desktop app in a real window, by mouse and keyboard,
// and reads it back with OCR. Its tests have the build tag "window", and
// .ci/desktop installs what they need and runs them.
package e2e

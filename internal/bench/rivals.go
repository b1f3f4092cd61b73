//go:build linux

package main

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"time"
)

const password = "benchmark"

func openRestic(ctx context.Context, dir string) (repository, error) {
	stored := filepath.Join(dir, "repository")
	return resticAt(ctx, dir, stored, "--repo", stored)
}

func resticAt(ctx context.Context, dir, stored string, flags ...string) (repository, error) {
	restic := isolated(dir, "restic", "RESTIC_PASSWORD="+password).with("--quiet").with(flags...)
	return repository{
		backup:  func(source string) command { return restic.with("backup", source) },
		restore: func(_, target string) command { return restic.with("restore", "latest", "--target", target) },
		stored:  []string{stored},
	}, runAll(ctx, restic.with("init"))
}

func openRestServer(ctx context.Context, dir string) (repository, error) {
	stored, pair := filepath.Join(dir, "repository"), filepath.Join(dir, "tls.pem")
	if err := writeCertificate(pair); err != nil {
		return repository{}, err
	}
	server, err := isolated(dir, "rest-server").
		with("--listen", "127.0.0.1:0", "--path", stored, "--no-auth", "--tls", "--tls-cert", pair, "--tls-key", pair).
		start(ctx, "start server on")
	if err != nil {
		return repository{}, err
	}
	address := regexp.MustCompile(`127\.0\.0\.1:[1-9]\d*`).FindString(server.output())
	r, err := resticAt(ctx, dir, stored, "--repo", "rest:https://"+address+"/", "--cacert", pair)
	r.close = server.stop
	return r, err
}

// writeCertificate puts a self-signed certificate for loopback, and its key, in one file.
func writeCertificate(path string) error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	template := &x509.Certificate{NotAfter: time.Now().Add(24 * time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certificate, certificateErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	if err := errors.Join(certificateErr, keyErr); err != nil {
		return err
	}
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
	return os.WriteFile(path, append(text, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...), 0o600)
}

func kopiaIn(dir string) command {
	return isolated(dir, "kopia", "KOPIA_PASSWORD="+password, "KOPIA_CHECK_FOR_UPDATES=false", "KOPIA_USE_KEYRING=false")
}

func openKopia(ctx context.Context, dir string) (repository, error) {
	stored, kopia := filepath.Join(dir, "repository"), kopiaIn(dir).with("--no-progress")
	r := repository{
		backup: func(source string) command { return kopia.with("snapshot", "create", source) },
		restore: func(source, target string) command {
			return kopia.with("snapshot", "restore", source, filepath.Join(target, filepath.Base(source)))
		},
		stored: []string{stored},
	}
	return r, runAll(ctx,
		kopia.with("repository", "create", "filesystem", "--path", stored, "--no-check-for-updates"),
		kopia.with("policy", "set", "--global", "--compression", "zstd-fastest"))
}

func openBorg(ctx context.Context, dir string) (repository, error) {
	stored, archives := filepath.Join(dir, "repository"), 0
	borg := isolated(dir, "borg", "BORG_PASSPHRASE="+password, "BORG_REPO="+stored, "BORG_BASE_DIR="+dir)
	return repository{
		backup: func(source string) command {
			archives++
			return borg.with("create", "--compression", "zstd,3", fmt.Sprint("::", archives), source)
		},
		restore: func(_, target string) command {
			extract := borg.with("extract", fmt.Sprint("::", archives))
			extract.dir = target
			return extract
		},
		stored: []string{stored},
	}, runAll(ctx, borg.with("init", "--encryption", "repokey"))
}

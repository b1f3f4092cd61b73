package supervisor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/registry"
	"golang.org/x/sys/windows/svc"
	"golang.org/x/sys/windows/svc/mgr"

	"kith/app/api"
	"kith/app/internal/home"
)

const (
	serviceName = "kith"
	// parametersKey holds the paths, since Windows expands %NAME% in a service's command line.
	parametersKey = `SYSTEM\CurrentControlSet\Services\` + serviceName + `\Parameters`
	homeValue     = "Home"
	profileValue  = "UserProfile"
	logName       = "service.log"
)

// scm is the service control manager.
type scm struct{}

func native() (manager, error) { return scm{}, nil }

func parameter(name string) (string, error) {
	key, err := registry.OpenKey(registry.LOCAL_MACHINE, parametersKey, registry.QUERY_VALUE)
	if err != nil {
		return "", err
	}
	defer key.Close()
	value, _, err := key.GetStringValue(name)
	return value, err
}

func setParameters(dir home.Dir) error {
	key, _, err := registry.CreateKey(registry.LOCAL_MACHINE, parametersKey, registry.SET_VALUE)
	if err != nil {
		return err
	}
	defer key.Close()
	return errors.Join(key.SetStringValue(homeValue, string(dir)), key.SetStringValue(profileValue, os.Getenv("USERPROFILE")))
}

// open opens the service with only the given access rights, so that any user can see its status.
func open(access uint32) (*mgr.Service, error) {
	m, err := windows.OpenSCManager(nil, nil, windows.SC_MANAGER_CONNECT)
	if err != nil {
		return nil, err
	}
	defer func() { _ = windows.CloseServiceHandle(m) }()
	h, err := windows.OpenService(m, windows.StringToUTF16Ptr(serviceName), access)
	if err != nil {
		return nil, err
	}
	return &mgr.Service{Name: serviceName, Handle: h}, nil
}

func explain(doing string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, windows.ERROR_ACCESS_DENIED):
		return fmt.Errorf("cannot %s the service: run this in a terminal opened with \"Run as administrator\"", doing)
	}
	return fmt.Errorf("cannot %s the service: %w", doing, err)
}

func (scm) status(context.Context) (Status, error) {
	status := Status{Manager: "windows"}
	s, err := open(windows.SERVICE_QUERY_STATUS)
	if errors.Is(err, windows.ERROR_SERVICE_DOES_NOT_EXIST) {
		return status, nil
	} else if err != nil {
		return status, explain("see", err)
	}
	defer s.Close()
	dir, err := parameter(homeValue)
	if err != nil {
		return status, fmt.Errorf("the service called kith was not made by `kith service install` (%w): manage it with sc.exe, or remove it with `sc.exe delete kith`", err)
	}
	now, err := s.Query()
	status.Installed, status.Running = true, now.State == svc.Running
	status.Home, status.Logs = api.Text(dir), api.Text(home.Dir(dir).Path(logName))
	status.Advice = "Unless you give it an account in services.msc it runs as SYSTEM, so whoever can change its home or kith.exe can control this computer."
	return status, explain("see", err)
}

func (scm) install(ctx context.Context, program string, dir home.Dir) error {
	if strings.Count(program, "%") > 1 {
		return fmt.Errorf("the service's program cannot have %%NAME%% in its path: move %s", program)
	}
	m, err := mgr.Connect()
	if err != nil {
		return explain("install", err)
	}
	defer func() { _ = m.Disconnect() }()
	s, err := define(ctx, m, program, dir)
	if err != nil {
		return explain("install", err)
	}
	defer s.Close()
	if err := s.Start(); err != nil {
		return explain("start", err)
	}
	return waitUntil(ctx, "started", func() bool {
		now, err := s.Query()
		return err != nil || now.State != svc.StartPending
	})
}

// define makes the service, or stops and changes the one that is there.
func define(ctx context.Context, m *mgr.Mgr, program string, dir home.Dir) (*mgr.Service, error) {
	config := mgr.Config{DisplayName: "kith", Description: "kith peer-to-peer backup", StartType: mgr.StartAutomatic, ErrorControl: mgr.ErrorNormal}
	s, err := m.OpenService(serviceName)
	if err == nil {
		// Only these change, so an account that an administrator has chosen for it stays.
		command := windows.StringToUTF16Ptr(syscall.EscapeArg(program) + " service run")
		err = errors.Join(stop(ctx, s), windows.ChangeServiceConfig(s.Handle, windows.SERVICE_NO_CHANGE, config.StartType,
			windows.SERVICE_NO_CHANGE, command, nil, nil, nil, nil, nil, nil))
	} else if s, err = m.CreateService(serviceName, program, config, "service", "run"); err != nil {
		return nil, err
	}
	const forgetFailuresAfter = 24 * 60 * 60
	err = errors.Join(err, setParameters(dir),
		s.SetRecoveryActions([]mgr.RecoveryAction{{Type: mgr.ServiceRestart, Delay: 30 * time.Second}}, forgetFailuresAfter))
	if flagErr := s.SetRecoveryActionsOnNonCrashFailures(true); !errors.Is(flagErr, windows.ERROR_INVALID_LEVEL) { // Wine has no such flag.
		err = errors.Join(err, flagErr)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (scm) uninstall(ctx context.Context) error {
	s, err := open(windows.SERVICE_QUERY_STATUS | windows.SERVICE_STOP | windows.DELETE)
	if err != nil {
		return explain("remove", err)
	}
	defer s.Close()
	if err := stop(ctx, s); err != nil {
		return explain("stop", err)
	}
	return explain("remove", s.Delete())
}

func stop(ctx context.Context, s *mgr.Service) error {
	return waitUntil(ctx, "stopped", func() bool {
		now, err := s.Query()
		if now.State == svc.Running { // One that is still starting would refuse.
			_, _ = s.Control(svc.Stop) // The next look shows whether it did.
		}
		return err == nil && now.State == svc.Stopped
	})
}

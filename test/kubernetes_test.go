package test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/child"
	"github.com/clusq/clusq/internal/private"
)

// manifest is as much of a ConfigMap, a Secret or a StatefulSet as it takes to start its pods.
type manifest struct {
	Kind     string
	Metadata struct{ Name string }
	Data     map[string]string
	Spec     struct {
		Service  string `yaml:"serviceName"`
		Replicas int
		Template struct {
			Spec struct {
				Init       []container `yaml:"initContainers"`
				Containers []container
				Volumes    []volume
			}
		}
	}
}

type (
	reference struct{ Name string }
	container struct {
		Args    []string
		EnvFrom []struct {
			ConfigMap reference `yaml:"configMapRef"`
		} `yaml:"envFrom"`
		Env []struct {
			Name, Value string
			From        struct {
				Field struct {
					Path string `yaml:"fieldPath"`
				} `yaml:"fieldRef"`
			} `yaml:"valueFrom"`
		}
		Mounts []struct {
			Name string
			Path string `yaml:"mountPath"`
		} `yaml:"volumeMounts"`
		Startup   probe `yaml:"startupProbe"`
		Readiness probe `yaml:"readinessProbe"`
		Liveness  probe `yaml:"livenessProbe"`
	}
	probe struct {
		Get struct{ Path, Scheme string } `yaml:"httpGet"`
	}
	volume struct {
		Name      string
		ConfigMap reference `yaml:"configMap"`
		Secret    struct {
			Name  string `yaml:"secretName"`
			Items []struct{ Key, Path string }
		}
	}
)

// kubelet runs pods as processes on loopback, each with a folder for its file system.
type kubelet struct {
	t *testing.T
	// data is by a manifest's kind and name.
	data map[string]map[string]string
	// addresses has a free one for each name of the headless service.
	addresses map[string]string
}

var podAddress = regexp.MustCompile(`[a-z0-9.-]+:1414`)

func (k *kubelet) resolve(text string) string {
	return podAddress.ReplaceAllStringFunc(text, func(name string) string {
		check.Equal(k.t, "there is a pod at "+name, k.addresses[name] != "", true)
		return k.addresses[name]
	})
}

func (k *kubelet) mount(v volume, dir string) {
	for key, text := range k.data["ConfigMap "+v.ConfigMap.Name] {
		check.OK(k.t, private.Write(filepath.Join(dir, key), []byte(text)))
	}
	for _, item := range v.Secret.Items {
		check.OK(k.t, private.Write(filepath.Join(dir, item.Path), check.Must(base64.StdEncoding.DecodeString(k.data["Secret "+v.Secret.Name][item.Key]))(k.t)))
	}
}

// run returns the address of the pod's HTTP port, and a way to run clusq in the pod.
func (k *kubelet) run(set manifest, index int) (web string, inside func(args ...string) *exec.Cmd) {
	t, spec, root := k.t, set.Spec.Template.Spec, k.t.TempDir()
	web = check.Must(child.FreeAddress())(t)
	for _, c := range spec.Init {
		finish(t, k.enter(set, index, c, root, web)(c.Args...), "").succeeded(t)
	}
	inside = k.enter(set, index, spec.Containers[0], root, web)
	process := inside(spec.Containers[0].Args...)
	process.Stderr, process.SysProcAttr = t.Output(), child.DiesWithParent()
	check.OK(t, process.Start())
	t.Cleanup(func() { _ = process.Wait() }) // The end of the test kills it.
	return web, inside
}

// enter mounts a container's volumes, and returns a maker of commands that have its variables.
func (k *kubelet) enter(set manifest, index int, c container, root, web string) func(args ...string) *exec.Cmd {
	t, spec, pod := k.t, set.Spec.Template.Spec, fmt.Sprint(set.Metadata.Name, "-", index)
	for _, mount := range c.Mounts {
		check.OK(t, os.MkdirAll(filepath.Join(root, mount.Path), 0o700))
		if at := slices.IndexFunc(spec.Volumes, func(v volume) bool { return v.Name == mount.Name }); at >= 0 {
			k.mount(spec.Volumes[at], filepath.Join(root, mount.Path))
		}
	}
	var variables []string
	expand := func(text string) string {
		if text = k.resolve(strings.NewReplacer(variables...).Replace(text)); strings.HasPrefix(text, "/") {
			return filepath.Join(root, text)
		}
		return text
	}
	env := append(child.Environment(), "CLUSQ_LISTEN="+k.resolve(pod+"."+set.Spec.Service+":1414"), "CLUSQ_HTTP="+web)
	for name, value := range k.data["ConfigMap "+c.EnvFrom[0].ConfigMap.Name] {
		env = append(env, name+"="+expand(value))
	}
	fields := map[string]string{"metadata.name": pod, "metadata.labels['apps.kubernetes.io/pod-index']": fmt.Sprint(index)}
	for _, v := range c.Env {
		value := expand(v.Value + fields[v.From.Field.Path])
		variables, env = append(variables, "$("+v.Name+")", value), append(env, v.Name+"="+value)
	}
	return func(args ...string) *exec.Cmd {
		process := command(t)
		for _, arg := range args {
			process.Args = append(process.Args, expand(arg))
		}
		process.Env = env
		return process
	}
}

func readManifests(t *testing.T, secrets string) (all []manifest) {
	sources := []string{secrets}
	for _, path := range check.Must(filepath.Glob("../deploy/kubernetes/*.yaml"))(t) {
		sources = append(sources, "---\n"+string(check.Must(os.ReadFile(path))(t)))
	}
	for decoder := yaml.NewDecoder(strings.NewReader(strings.Join(sources, "\n"))); ; {
		var m manifest
		err := decoder.Decode(&m)
		if errors.Is(err, io.EOF) {
			return all
		}
		check.OK(t, err)
		all = append(all, m)
	}
}

// No Kubernetes runs here. This takes the manifests' arguments, variables, files and probes at their word.
func TestTheKubernetesManifestsFormACluster(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip("secrets.sh needs bash")
	}
	certs := t.TempDir()
	script := exec.CommandContext(t.Context(), "bash", "-c", string(check.Must(os.ReadFile("../deploy/kubernetes/secrets.sh"))(t)), "secrets.sh", certs, "2", "shop")
	script.Env = append(child.Environment(), "PATH="+filepath.Dir(binary)+string(os.PathListSeparator)+os.Getenv("PATH"))
	manifests := readManifests(t, finish(t, script, "").succeeded(t))
	k := &kubelet{t, map[string]map[string]string{}, map[string]string{}}
	for _, m := range manifests {
		k.data[m.Kind+" "+m.Metadata.Name] = m.Data
		for i := range m.Spec.Replicas {
			k.addresses[fmt.Sprintf("%s-%d.%s:1414", m.Metadata.Name, i, m.Spec.Service)] = check.Must(child.FreeAddress())(t)
		}
	}
	trust := &tls.Config{RootCAs: x509.NewCertPool()}
	trust.RootCAs.AppendCertsFromPEM(check.Must(os.ReadFile(filepath.Join(certs, "ca", "ca.crt")))(t))
	prober := &http.Client{Transport: &http.Transport{TLSClientConfig: trust, DisableKeepAlives: true}}
	for _, m := range manifests {
		for i := range m.Spec.Replicas {
			web, inside := k.run(m, i)
			c := m.Spec.Template.Spec.Containers[0]
			for _, p := range []probe{c.Startup, c.Readiness, c.Liveness} {
				check.Eventually(t, "the probe "+p.Get.Path, func() string {
					response, err := prober.Get(strings.ToLower(p.Get.Scheme) + "://" + web + p.Get.Path)
					if err != nil {
						return err.Error()
					}
					_ = response.Body.Close()
					return response.Status
				}, "200 OK")
			}
			if i > 0 {
				continue
			}
			finish(t, inside("user", "add", "fred", "--group", "mqm"), "secret\n").succeeded(t)
			check.Contains(t, finish(t, inside("user", "list"), "").succeeded(t), "admin\tcertificate", "fred\tpassword")
			for _, name := range []string{"clusq", m.Metadata.Name + "-0.clusq-peers"} {
				for _, suffix := range []string{"", ".shop", ".shop.svc", ".shop.svc.cluster.local"} {
					request := check.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, "https://"+web+"/ibmmq/rest/v3/login", nil))(t)
					request.Host = name + suffix + ":9080"
					request.SetBasicAuth("fred", "secret")
					response, err := prober.Do(request)
					check.OK(t, err)
					check.OK(t, errors.Join(response.Body.Close(), response.TLS.PeerCertificates[0].VerifyHostname(name+suffix)))
					check.Equal(t, "a login at "+request.Host, response.Status, "200 OK")
				}
			}
		}
	}
	at := func(pod, stdin string, args ...string) result {
		return clusq(t, stdin, append(args, "--server", k.resolve(pod+".clusq-peers:1414"), "--certs", filepath.Join(certs, "admin"))...)
	}
	check.EventuallyContains(t, func() string { return at("clusq-member-0", "", "doctor").stdout }, "Examined 5 of 5 members of SHOP")
	check.EventuallyContains(t, func() string { return at("clusq-repository-1", "", "explain", "ORDERS").stdout }, "QM0", "QM1")
	at("clusq-repository-1", "teapot\n", "put", "ORDERS", "--qmgr", "QM1").succeeded(t)
	check.Equal(t, "the message", at("clusq-member-1", "", "get", "ORDERS", "--count", "1", "--wait", check.Patience.String()).succeeded(t), "teapot\n")
}

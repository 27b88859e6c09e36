"""Build px4_msgs and mavros_msgs stand-ins from the package's layouts, with ROS's own generators.

For tests on the ROS wheels, where neither package can be installed. The result is wire-compatible
with the real ones. Usage: python scripts/generate_test_messages.py FOLDER [PX4_RELEASE]
"""

from __future__ import annotations

import hashlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np

from coupled_dob.logs import layouts

PACKAGE_XML = """<?xml version="1.0"?>
<package format="3">
  <name>{name}</name>
  <version>0.0.0</version>
  <description>Generated for tests.</description>
  <maintainer email="maintainers@example.org">coupled_dob maintainers</maintainer>
  <license>Apache-2.0</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
"""
CMAKE = """cmake_minimum_required(VERSION 3.15)
project({name})
foreach(package ament_cmake rosidl_default_generators {needs})
  find_package(${{package}} REQUIRED)
endforeach()
rosidl_generate_interfaces({name} {files} {dependencies})
# These spend their time reading the same headers for each message.
foreach(support c cpp fastrtps_c fastrtps_cpp introspection_c introspection_cpp)
  set_target_properties({name}__rosidl_typesupport_${{support}} PROPERTIES UNITY_BUILD ON)
endforeach()
ament_package()
"""


def sources(release: str) -> dict[str, str]:
    files = {}
    px4 = {f"msg/{m}.msg": layouts.px4_layout(m, release)[1] for m in layouts.PX4_MESSAGES}
    mavros = {f"msg/{m}.msg": layouts.mavros_layout(m) for m in layouts.MAVROS_MESSAGES}
    mavros |= {f"srv/{name}.srv": text for name, text in layouts.MAVROS_SERVICES.items()}
    for name, needs, interfaces in (
        ("px4_msgs", "", px4),
        ("mavros_msgs", "std_msgs geometry_msgs", mavros),
    ):
        files |= {f"{name}/{path}": text for path, text in interfaces.items()}
        files[f"{name}/package.xml"] = PACKAGE_XML.format(name=name)
        files[f"{name}/CMakeLists.txt"] = CMAKE.format(
            name=name,
            needs=needs,
            files=" ".join(interfaces),
            dependencies=needs and f"DEPENDENCIES {needs}",
        )
    return files


def repair_wheel_paths() -> None:
    """The wheels' CMake files name the include folders of the machine that built them."""
    for file in Path(sys.prefix, "share").rglob("*.cmake"):
        text = file.read_text()
        mended = re.sub(r"/opt/python/[^\";]*/numpy/_?core/include", np.get_include(), text)
        mended = re.sub(
            r"/opt/python/[^\";]*/include/python[\d.]+", sysconfig.get_path("include"), mended
        )
        if mended != text:
            file.write_text(mended)


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    workspace = Path(sys.argv[1]).resolve() / "messages"
    files = sources(sys.argv[2] if len(sys.argv) > 2 else "1.17")
    fingerprint = hashlib.sha256(repr((files, sys.prefix, np.__version__)).encode()).hexdigest()
    built = workspace / fingerprint
    if built.exists():
        return
    shutil.rmtree(workspace, ignore_errors=True)
    for name, text in files.items():
        (workspace / "src" / name).parent.mkdir(parents=True, exist_ok=True)
        (workspace / "src" / name).write_text(text)
    repair_wheel_paths()
    environment = {
        **os.environ,
        "AMENT_PREFIX_PATH": sys.prefix,
        "CMAKE_PREFIX_PATH": sys.prefix,
        "PATH": f"{sys.prefix}/bin{os.pathsep}{os.environ['PATH']}",
    }
    cmake = ["-DBUILD_TESTING=OFF", f"-DPython3_EXECUTABLE={sys.executable}"]
    command = ["colcon", "build", "--merge-install", "--cmake-args", *cmake]
    result = subprocess.run(
        command, cwd=workspace, env=environment, capture_output=True, text=True, check=False
    )
    if result.returncode:
        sys.exit(result.stdout + result.stderr)
    built.touch()


if __name__ == "__main__":
    main()
